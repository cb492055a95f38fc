"""Fires above one hectare in the Bouches-du-Rhône, 2001 to 2015: a Geyer process against a Poisson process.

The scales are those of Table 4 in Raeisi, Bonneu and Gabriel (2021).

Usage: GEOSTPP_FIELD_DATA=FOLDER python examples/bouches_du_rhone.py [OUT]
"""

import os
import sys
from pathlib import Path

import geostpp as gs

SCALES = ["500m,1y,4", "2km,2y,7", "5km,3y,27", "7.5km,4y,57"]
FORMULA = "poly(x, 3) * poly(y, 3) + t"
"""A smooth surface stands in for the paper's land cover and weather."""
LARGE = '"Surface parcourue (m2)" > 10000'


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "bouches_du_rhone.duckdb") as db:
        db.import_window(data / "boundary.geojson", name="region", replace=True)
        db.import_events(data / "promethee.csv", name="fires", replace=True)
        study = db.study(events="fires", window="region", where=LARGE, start="2001-01-01", end="2016-01-01")

        print(db.fit(gs.Poisson(formula=FORMULA), study, name="poisson", replace=True), "\n")
        model = gs.Geyer(trend="poisson", scales=SCALES, step="year", seed=1)
        print(db.fit(model, study, name="geyer", replace=True), "\n")
        db.export("geyer", out / "geyer.html")

        grid = {"distances": [0.5, *range(1, 11)], "lags": ["1 y", "2 y", "3 y", "4 y", "5 y"]}
        for name in ("poisson", "geyer"):
            label = f"{name}_envelope"
            test = db.test("envelope", name, name=label, summary="k", count=99, seed=1, replace=True, **grid)
            print(f"Global envelope test of the {name} fit: p = {test.p_value:.3f}")
            db.export(label, out / f"{label}.png")


if __name__ == "__main__":
    folder = Path(os.environ.get("GEOSTPP_FIELD_DATA", "")) / "bouches-du-rhone"
    if not (folder / "promethee.csv").is_file():
        print("skipped: GEOSTPP_FIELD_DATA does not name a folder that holds bouches-du-rhone/")
    else:
        main(folder, Path(sys.argv[1] if len(sys.argv) > 1 else "bouches-du-rhone-results"))

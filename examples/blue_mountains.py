"""Lightning fires in the Blue Mountains of Oregon, 2008 to 2020: clusters, checks and a forecast.

Usage: GEOSTPP_FIELD_DATA=FOLDER python examples/blue_mountains.py [OUT]
"""

import os
import sys
from pathlib import Path

import geostpp as gs

FORMULA = "harmonics(2) + poly(TAVG, 2)"
LIGHTNING = "HumanOrLightning = 'Lightning'"


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "blue_mountains.duckdb") as db:
        region = "US_L3NAME = 'Blue Mountains'"
        db.import_window(data / "ecoregions.shp", name="region", where=region, replace=True)
        db.import_events(data / "fires.csv", name="fires", replace=True)
        db.import_series(data / "weather.csv", name="weather", replace=True)

        # The last summer's second half is held out, to be forecast below.
        study = db.study(
            events="fires", window="region", where=LIGHTNING, start="2008-01-01", end="2020-08-19"
        )
        models = {
            "poisson": gs.Poisson(formula=f"{FORMULA} + poly(x, 3) * poly(y, 3)"),
            "clusters": gs.ShotNoise(formula=f"{FORMULA} + poly(x, 3) * poly(y, 3)", seed=1),
        }
        checks = {
            "lagged": {"domain": "lagged", "lags": [0, 1, 2], "min_count": 3},
            "margin": {},
        }
        for name, model in models.items():
            print(db.fit(model, study, name=name, replace=True), "\n")
            for check, options in checks.items():
                label = f"{name}_{check}"
                options = {"summary": "l", "distances": list(range(1, 26)), "count": 99, "seed": 1, **options}
                print(label, "p =", db.test("envelope", name, name=label, replace=True, **options).p_value)
                db.export(label, out / f"{label}.png")

        print(db.forecast("clusters", name="next_days", periods=4, seed=1, replace=True))
        print(db.score("next_days"))
        db.export("next_days", out / "next_days.png")
        db.export("next_days", out / "next_days.qgz")
    print(f"Open {out / 'next_days.qgz'} in QGIS and press play in the Temporal Controller.")


if __name__ == "__main__":
    folder = Path(os.environ.get("GEOSTPP_FIELD_DATA", "")) / "blue-mountains"
    if not (folder / "fires.csv").is_file():
        print("skipped: GEOSTPP_FIELD_DATA does not name a folder that holds blue-mountains/")
    else:
        main(folder, Path(sys.argv[1] if len(sys.argv) > 1 else "blue-mountains-results"))

"""The recommended model against the kernel map on real records, by rolling origin.

    python -m studies.forecasts [--earlier]

With --earlier, on the years before, which chose the model's settings. Needs GEOSTPP_FIELD_DATA.
"""

import os
import sys
import warnings
from pathlib import Path

import geostpp as gs

LATEST = {
    "Castilla-La Mancha": (2005, 2007),
    "Blue Mountains": (2019, 2021),
    "Bouches-du-Rhône": (2019, 2021),
}
EARLIER = {
    "Castilla-La Mancha": (2002, 2004),
    "Blue Mountains": (2010, 2018),
    "Bouches-du-Rhône": (2010, 2018),
    "Pyrénées-Orientales": (2010, 2021),
}


def load(db: gs.Database, record: str, data: Path) -> tuple[int, int]:
    """Import a record as ``fires`` and ``region``; return the sides of its cells and blocks in km."""
    if record == "Castilla-La Mancha":
        db.import_events(data / "castilla-la-mancha" / "fires.csv", name="fires", crs=25830)
        db.import_window(data / "castilla-la-mancha" / "boundary.geojson", name="region")
        return 10, 50
    if record == "Blue Mountains":
        folder = data / "blue-mountains"
        db.import_window(folder / "ecoregions.shp", name="region", where="US_L3NAME = 'Blue Mountains'")
        db.import_events(folder / "fires.csv", name="fires", time="ReportDateTime")
        return 5, 50
    folder = data / ("bouches-du-rhone" if record == "Bouches-du-Rhône" else "pyrenees-orientales")
    db.import_window(folder / "boundary.geojson", name="region")
    db.import_events(folder / "promethee.csv", name="coded")
    # The centre of each fire's 2 km cell, whichever part of it the code names.
    x, y = (f"floor(ST_{axis}(geom) / 2000) * 2000 + 1000" for axis in "XY")
    centres = db.sql(f"SELECT t, {x} AS x, {y} AS y FROM coded")
    db.import_events(centres, name="fires", crs=27572)
    return 2, 10


def main(data: Path, years: dict[str, tuple[int, int]]) -> None:
    warnings.simplefilter("ignore", gs.GeostppWarning)
    print(
        "| Record | Cells | Years | Kernel map | Recommended | Gain | Blocks within 90% | Totals within 90% |"
    )
    print("|---" * 8 + "|")
    for record, (first, last) in years.items():
        crs = {"Castilla-La Mancha": 25830, "Blue Mountains": 32611}.get(record, 27572)
        with gs.connect(":memory:", crs=crs) as db:
            (cell, blocks), count = load(db, record, data), last - first + 1
            study = db.study(events="fires", window="region", end=str(last + 1))
            options = {"origins": count, "cell": cell, "blocks": blocks, "seed": 1}
            test = db.backtest(gs.Recommended(), study, name="test", **options)
            recorded = db.study(events="fires", window="region", end=str(last + 1), rounding="none")
            plain = db.backtest(gs.Kernel(), recorded, name="plain", **options).table().set_index("metric")
        scores = test.table().pivot(index="metric", columns="model", values="value")
        kernel, ours = scores.loc["information_gain", ["kernel", "recommended"]]
        kernel = max(kernel, plain.loc["information_gain", "value"])  # scattering can blur the baseline
        covered = scores.loc[["block_pit_coverage", "total_coverage"], "recommended"]
        print(
            f"| {record} | {cell} km | {first}–{last} | {kernel:.3f} | {ours:.3f} | {ours - kernel:+.3f} | "
            f"{covered.iloc[0]:.1%} | {covered.iloc[1] * count:.0f} of {count} |",
            flush=True,
        )


if __name__ == "__main__":
    if folder := os.environ.get("GEOSTPP_FIELD_DATA"):
        main(Path(folder), EARLIER if "--earlier" in sys.argv else LATEST)
    else:
        print("skipped: GEOSTPP_FIELD_DATA does not name the folder of field records")

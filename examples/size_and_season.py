"""Does the size of fires in Castilla-La Mancha depend on the season, 1998 to 2007?

Usage: python examples/size_and_season.py [OUT]
"""

import sys
from pathlib import Path

import geostpp as gs

DATA = Path(__file__).parent / "data" / "castilla-la-mancha"
TESTS = {
    "size_season": {},
    "as_if_independent": {"block": 0},
    "within_seasons": {"within": "04-01,07-01,10-01"},
    "within_causes": {"within": "cause"},
}


def main(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "size_and_season.duckdb") as db:
        db.import_window(DATA / "boundary.geojson", name="region", replace=True)
        db.import_events(DATA / "fires.csv", name="fires", crs=25830, replace=True)
        study = db.study(events="fires", window="region")
        for name, options in TESTS.items():
            test = db.test(
                "separability", study, name=name, between="burnt_ha,season", seed=1, replace=True, **options
            )
            print(test, "\n")
            db.export(name, out / f"{name}.png")
        db.export("size_season", out / "size_season.html")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "size-and-season-results"))

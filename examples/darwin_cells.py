"""Radar cells over Darwin on 16 November 2006: their tracks, and which are seen more than once.

Usage: GEOSTPP_FIELD_DATA=FOLDER python examples/darwin_cells.py [OUT]
"""

import os
import sys
from pathlib import Path

import geostpp as gs

RADAR = (
    "SELECT ST_Buffer(ST_Transform(ST_Point(131.044, -12.249), 'EPSG:4326', 'EPSG:32752'), 150000) AS geom"
)


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "darwin.duckdb", crs=32752) as db:
        db.import_window(RADAR, name="radar", crs=32752, replace=True)
        print(db.import_tracks(data / "darwin_cells.csv", name="cells", id="uid", replace=True))
        db.export("cells", out / "cells.png")
        db.export("cells", out / "cells.qgz")
        period = {"start": "2006-11-16 02:55", "end": "2006-11-16 11:05"}
        study = db.study(events="cells", window="radar", **period)

        # Are cells that start large or strong likelier to be seen again? First as if each were on its own,
        # then allowing for what the cells of one storm system share.
        terms = "log(area) + log(max)"
        print(db.fit(gs.Marks(hurdle="tracked", formula=terms, seed=1), study, name="alone", replace=True))
        print(db.fit(gs.Cluster(structure="lgcp", seed=1), study, name="systems", replace=True))
        tied = gs.Marks(hurdle="tracked", formula=terms, cluster="systems", seed=1)
        print(db.fit(tied, study, name="tied", replace=True))

        # All four parts. The tracker sometimes jumps to another cell, faster than any storm moves.
        sound = db.study(
            events="cells", window="radar", where="NOT tracked OR speed_km_per_day < 2400", **period
        )
        print(db.fit(gs.Marks(formula="1", seed=1), sound, name="motion", replace=True))
        for name in ("tied", "motion"):
            db.export(name, out / f"{name}.png")
        db.export("systems", out / "systems.png", view="fit_curves")
        db.export("motion", out / "motion.html")


if __name__ == "__main__":
    folder = Path(os.environ.get("GEOSTPP_FIELD_DATA", "")) / "storm-tracks"
    if not (folder / "darwin_cells.csv").is_file():
        print("skipped: GEOSTPP_FIELD_DATA does not name a folder that holds storm-tracks/")
    else:
        main(folder, Path(sys.argv[1] if len(sys.argv) > 1 else "darwin-results"))

"""Tornadoes of the central United States in spring 2008: outbreaks, tracks, and the risk to power lines.

The power lines are made up: straight runs between cities.

Usage: GEOSTPP_FIELD_DATA=FOLDER python examples/tornadoes.py [OUT]
"""

import os
import sys
from pathlib import Path

import geopandas
import shapely

import geostpp as gs

REGION = shapely.box(-103, 31, -83, 43)
LINES = {
    "Wichita-Tulsa": [(-97.34, 37.69), (-95.99, 36.15)],
    "Amarillo-Lubbock": [(-101.83, 35.22), (-101.86, 33.58)],
    "Omaha-Des Moines": [(-95.93, 41.26), (-93.62, 41.59)],
    "Memphis-Jackson": [(-90.05, 35.15), (-90.18, 32.30)],
    "Dayton-Cincinnati": [(-84.19, 39.76), (-84.51, 39.10)],
}


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "tornadoes.duckdb") as db:
        db.import_window(REGION, name="region", crs=4326, replace=True)
        lines = geopandas.GeoDataFrame(
            {"line_id": list(LINES)}, geometry=[shapely.LineString(each) for each in LINES.values()], crs=4326
        )
        db.import_lines(lines, name="power", replace=True)
        spring = "date BETWEEN '2008-04-01' AND '2008-06-30'"
        ends = {"end_x": "elon", "end_y": "elat"}
        print(db.import_tracks(data / "tornadoes.csv", name="tornadoes", where=spring, replace=True, **ends))
        study = db.study(events="tornadoes", window="region", start="2008-04-01", end="2008-07-01")

        outbreaks = gs.Cluster(formula="poly(x) + poly(y)", seed=1)
        print(db.fit(outbreaks, study, name="outbreaks", replace=True))
        # The record has no end times, so a track's length stands in for its duration and speed.
        marks = gs.Marks(
            hurdle="tracked",
            mark="length_km",
            direction="direction_deg",
            formula=["length_km ~ s(space) + s(time)", "direction_deg ~ s(space) + s(time)"],
            cluster="outbreaks",
            seed=1,
        )
        print(db.fit(marks, study, name="paths", replace=True))

        db.simulate("paths", name="springs", count=200, seed=1, replace=True)
        print(db.crossings("springs", name="strikes", features="power", replace=True))
        seen = """SELECT line_id, count(k.geom) AS crossed_in_2008
                  FROM power AS p LEFT JOIN tracks AS k ON ST_Intersects(p.geom, k.geom)
                  GROUP BY 1 ORDER BY 1"""
        print(db.sql(seen))
        for name in ("tornadoes", "outbreaks", "paths", "springs", "strikes"):
            db.export(name, out / f"{name}.png")
        db.export("outbreaks", out / "curves.png", view="fit_curves")
        db.export("paths", out / "paths.html")
        db.export("strikes", out / "strikes.qgz")


if __name__ == "__main__":
    folder = Path(os.environ.get("GEOSTPP_FIELD_DATA", "")) / "storm-tracks"
    if not (folder / "tornadoes.csv").is_file():
        print("skipped: GEOSTPP_FIELD_DATA does not name a folder that holds storm-tracks/")
    else:
        main(folder, Path(sys.argv[1] if len(sys.argv) > 1 else "tornado-results"))

"""Fires in the Pyrénées-Orientales and Perpignan's weather, 2000 to 2009: what may be modelled apart?

This follows Chang and Schoenberg (2010): relative hazards, every pair, and then tests within seasons.

Usage: GEOSTPP_FIELD_DATA=FOLDER python examples/pyrenees_orientales.py [OUT]
"""

import os
import sys
from pathlib import Path

import geostpp as gs

WEATHER = {
    "temperature": "PERPIGNAN_temp_max",  # °C
    "humidity": "100 * PERPIGNAN_humidity",  # %
    "wind": "PERPIGNAN_wind_speed",  # m/s
    "rain": "10 * PERPIGNAN_precipitation",  # mm
}
SEASONS = "04-01,07-01,10-01"


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with gs.connect(out / "pyrenees_orientales.duckdb") as db:
        db.import_window(data / "boundary.geojson", name="region", replace=True)
        db.import_events(data / "promethee.csv", name="fires", replace=True)
        db.import_series(data / "weather.csv", name="weather", replace=True)
        # An import is an ordinary table, so SQL can give its columns plain names and units.
        for name, value in WEATHER.items():
            db.sql(f"ALTER TABLE weather ADD {name} DOUBLE")
            db.sql(f"UPDATE weather SET {name} = {value}")
        db.sql("ALTER TABLE fires ADD burnt_ha DOUBLE")
        db.sql('UPDATE fires SET burnt_ha = "Surface parcourue (m2)" / 10000')
        study = db.study(events="fires", window="region", start="2000-01-01", end="2010-01-01")

        for covariates in (*WEATHER, "temperature,humidity", "humidity,wind", "humidity,rain"):
            name = "hazard_" + covariates.replace(",", "_")
            print(db.summary("hazard", study, name=name, covariates=covariates, seed=1, replace=True), "\n")
            db.export(name, out / f"{name}.png")

        tests = {
            "pairs": {"between": ["space", "time", "season", "burnt_ha", *WEATHER]},
            "size_season": {"between": "burnt_ha,season"},
            "size_season_within": {"between": "burnt_ha,season", "within": SEASONS},
            "temperature_humidity": {"between": "temperature,humidity"},
            "temperature_humidity_within": {"between": "temperature,humidity", "within": SEASONS},
            "space_season": {"between": "space,season"},
            "space_season_within": {"between": "space,season", "within": SEASONS},
        }
        for name, options in tests.items():
            print(db.test("separability", study, name=name, seed=1, replace=True, **options), "\n")
            db.export(name, out / f"{name}.png")
        db.export("pairs", out / "pairs.html")
        db.export("space_season", out / "space_season.qgz")


if __name__ == "__main__":
    folder = Path(os.environ.get("GEOSTPP_FIELD_DATA", "")) / "pyrenees-orientales"
    if not (folder / "promethee.csv").is_file():
        print("skipped: GEOSTPP_FIELD_DATA does not name a folder that holds pyrenees-orientales/")
    else:
        main(folder, Path(sys.argv[1] if len(sys.argv) > 1 else "pyrenees-orientales-results"))

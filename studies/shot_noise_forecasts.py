"""Tomorrow's lightning fires, given the recent ones, against the trend alone.

    python -m studies.shot_noise_forecasts

Each record is fitted once. Every day of July and August in the next three years is then forecast from the
fires before it. The score is the Poisson-process log likelihood of the day's fires. Needs GEOSTPP_FIELD_DATA.
"""

import os
import warnings
from pathlib import Path

import numpy as np

import geostpp as gs
from geostpp.data.history import History
from geostpp.data.period import Period
from geostpp.geometry.grid import square_cells
from geostpp.instants import boundary

TREND = "harmonics(2) + poly(x, 3) * poly(y, 3)"


def blue_mountains(db: gs.Database, folder: Path) -> tuple[str, str, int, int]:
    db.import_window(folder / "ecoregions.shp", name="region", where="US_L3NAME = 'Blue Mountains'")
    db.import_events(folder / "fires.csv", name="fires")
    db.import_series(folder / "weather.csv", name="weather")
    return f"{TREND} + poly(TAVG, 2)", "HumanOrLightning = 'Lightning'", 2008, 2018


def castilla_la_mancha(db: gs.Database, folder: Path) -> tuple[str, str, int, int]:
    db.import_events(folder / "fires.csv", name="fires", crs=25830)
    db.import_window(folder / "boundary.geojson", name="region")
    return TREND, "cause = 'lightning'", 1998, 2005


def compare(db: gs.Database, formula: str, where: str, first: int, held_out: int) -> str:
    past, whole = (
        db.study(events="fires", window="region", where=where, start=str(first), end=str(end))
        for end in (held_out, held_out + 3)
    )
    fit = gs.ShotNoise(formula=formula, bootstrap=0, seed=1).fit(past)
    cells, events, rows = square_cells(past.window, 5), whole.events, []
    for year in range(held_out, held_out + 3):
        for day in np.arange(boundary(f"{year}-07"), boundary(f"{year}-09")):
            fires = events.xy[np.floor(events.t) == day]
            xy = np.vstack([cells.xy, fires])
            trend = fit.intensity(*xy.T, day + 0.5)
            if np.isnan(trend).any():  # no weather on this day
                continue
            history = History.last_days(events, Period(past.period.start, day), fit.history_days, seed=1)
            given = fit.condition_on(history).integrated_intensity(xy, Period(day, day + 1))
            gain = np.log(given / trend)[len(cells) :].sum() - (given - trend)[: len(cells)] @ cells.area
            rows.append((day // 7, len(fires), gain))
    week, count, gain = np.array(rows).T
    weekly = np.bincount(np.unique(week, return_inverse=True)[1], gain)
    error = weekly.std(ddof=1) * np.sqrt(len(weekly)) / count.sum()
    return (
        f"{held_out}–{held_out + 2} | {len(rows)} | {count.sum():.0f} | "
        f"{gain.sum() / count.sum():+.2f} ± {error:.2f} |"
    )


if __name__ == "__main__":
    if data := os.environ.get("GEOSTPP_FIELD_DATA"):
        warnings.simplefilter("ignore", gs.GeostppWarning)
        print("| Record | Summers | Days | Fires | Gain, nats a fire |\n" + "|---" * 5 + "|")
        for name, folder, load in (
            ("Blue Mountains", "blue-mountains", blue_mountains),
            ("Castilla-La Mancha", "castilla-la-mancha", castilla_la_mancha),
        ):
            with gs.connect(":memory:") as db:
                print(f"| {name} |", compare(db, *load(db, Path(data) / folder)), flush=True)
    else:
        print("skipped: GEOSTPP_FIELD_DATA does not name the folder of field records")

"""A log-normal location-scale fit beside mgcv's gaulss, and the fits to a whole season of storm cells.

Both sides have the same number of coefficients, and their times include building the bases. mgcv runs the
faster of its optimizers for each model: extended Fellner-Schall or Newton's.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from harness import Answer, Case, Disagreement, Input, Python, R, require_close, timed

import geostpp as gs
from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.data.window import Window
from geostpp.design import splines
from geostpp.models.marks.distributions import LogNormal
from geostpp.numerics import gam

MARKS, SEASON = 7_000, 26_000


def simulate(folder: Path, count: int) -> None:
    rng = np.random.default_rng(1)
    x, y, t = rng.uniform(0, [[400], [400], [30]], (3, count))
    location = np.sin(x / 100 + t / 12) * np.cos(y / 150) + 0.5 * np.sin(t / 6)
    scale = -0.7 + 0.5 * np.sin(y / 130 + t / 15) + 0.3 * np.cos(x / 120)
    marks = pd.DataFrame({"x": x, "y": y, "t": t, "mark": rng.lognormal(location, np.exp(scale))})
    marks.to_csv(folder / "marks.csv", index=False)


def fit(data: pd.DataFrame, model: str) -> tuple[gam.PenalizedFit, np.ndarray]:
    xy, t = data[["x", "y"]].to_numpy(), data["t"].to_numpy()
    terms = [gam.Term("1", np.ones((len(t), 1)))]
    for margins in {"additive": [[(xy, 30)], [(t, 10)]], "tensor": [[(xy, 20), (t, 5)]]}[model]:
        basis = splines.smooth(*((splines.thin_plate(values, size), values) for values, size in margins))
        terms.append(gam.Term(model, basis.columns(*(each for each, _ in margins)), basis.penalties))
    result = gam.fit(LogNormal(), data["mark"].to_numpy(), terms, terms)
    design = np.hstack([term.columns for term in terms])
    return result, result.predictors(design, design)


def fit_marks(folder: Path, model: str) -> Answer:
    data = pd.read_csv(folder / "marks.csv")
    (result, (location, scale)), seconds = timed(lambda: fit(data, model), 3)
    size = sum(map(len, result.coefficients))
    return {"seconds": seconds, "coefficients": size, "location": location, "scale": scale}


def same_surfaces(ours: Answer, peer: Answer) -> str:
    require_close("the number of coefficients", ours["coefficients"], peer["coefficients"], 0)
    agreement = []
    for part in ("location", "scale"):
        agreement.append(np.corrcoef(ours[part], peer[part])[0, 1])
        require_close(f"the correlation of the {part}", agreement[-1], 1, 0.01)
        require_close(f"the mean of the {part}", ours[part].mean(), np.mean(peer[part]), 0.01)
    return f"agree, correlation {min(agreement):.4f}"


def season() -> gs.Study:
    """Return half a year of cells in storms in systems, seven in ten of them with a track."""
    rng, size = np.random.default_rng(2), np.array([400.0, 400.0, 183.0])
    centres = rng.uniform(0, size, (150, 3))
    for count, spread in ((3_000, [40, 40, 0.4]), (SEASON, [5, 5, 0.03])):
        centres = (rng.choice(centres, count) + rng.normal(0, spread, (count, 3))) % size
    x, y, t = centres[np.argsort(centres[:, 2])].T
    tracked = rng.random(SEASON) < 0.7
    direction = rng.vonmises(np.sin(x / 150 + t / 40), np.exp(1 + y / 400))
    tracks = {
        "direction_deg": np.degrees(direction) % 360,
        "duration_days": rng.lognormal(-4 + 0.3 * np.sin(y / 90 + t / 50), 0.6),
        "speed_km_per_day": rng.lognormal(6.5 + 0.2 * np.cos(direction), np.exp(-1 + 0.3 * np.sin(x / 100))),
    }
    marks = {"tracked": 1.0 * tracked} | {
        name: np.where(tracked, each, np.nan) for name, each in tracks.items()
    }
    events = Events(np.column_stack([x, y]), t, marks=marks)
    return gs.Study(events, Window(shapely.box(0, 0, *size[:2])), Period(0.0, size[2]))


def fit_season() -> Answer:
    study = season()
    cluster, first = timed(lambda: gs.Cluster(seed=1).fit(study))
    formulas = dict.fromkeys(("direction", "duration", "speed"), "te(space, time)")
    model = gs.Marks(formula=formulas, scale_formula=formulas, cluster=cluster, seed=1)
    marks, second = timed(lambda: model.fit(study))
    return {"seconds": first + second, "cluster": first, "converged": cluster.converged and marks.converged}


def converged(ours: Answer) -> str:
    if not ours["converged"]:
        raise Disagreement("the fits did not converge")
    return f"converged; the cluster fit took {ours['cluster']:.2g} s"


CASES = [
    *(
        Case(
            f"Location-scale fit, {model}",
            f"{count:,} marks",
            Python(fit_marks, Input(simulate, count), model),
            f"mgcv, {optimizer}",
            R("marks.R", Input(simulate, count), model, optimizer),
            same_surfaces,
            count > MARKS,
        )
        for model, optimizer in (("additive", "efs"), ("tensor", "newton"))
        for count in (MARKS, 10 * MARKS)
    ),
    Case("Cluster and marks fits to a season", f"{SEASON:,} cells", Python(fit_season), check=converged),
]

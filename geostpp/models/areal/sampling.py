"""Drawing from the areal model's posterior with the No-U-Turn sampler."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from geostpp import limits
from geostpp.errors import InputError
from geostpp.extras import require_extra
from geostpp.models.areal.density import Density, first_guess, information
from geostpp.models.areal.problem import Parameters, Problem
from geostpp.numerics.replicates import replicate

_LATENT_BYTES = 100e6
_LEAST_KEPT = 100
_PILOT = 0.25
"""The share of the tuning that measures the counts' information about the fields."""
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "tree_depth": "depth",
}
"""ArviZ's names for nutpie's."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Posterior draws. Every array begins with the axes (chain, draw)."""

    scalars: dict[str, np.ndarray]
    """Every draw of the parameters that do not belong to an area."""
    kept: Parameters
    """Draws 0, ``thin``, 2 ``thin`` and so on of everything; an area's are in single precision."""
    thin: int
    stats: dict[str, np.ndarray]

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum())


def sample(
    problem: Problem,
    chains: int = 4,
    draws: int = 1000,
    tune: int = 500,
    seed: int = 0,
    *,
    target_accept: float = 0.8,
    keep: int | None = None,
) -> Draws:
    """Run chains that each depend on the seed and their own number alone.

    ``keep`` is the most draws of the fields and unstructured effects to keep from a chain. By default all
    chains together keep about 100 MB of them, and at least 100 each.
    """
    chains = limits.require_count("chains", chains, 1000)
    draws = limits.require_count("draws", draws, 10_000_000, 4)
    tune = limits.require_count("tune", tune, 10_000_000, 100)
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, got {target_accept!r}")
    areas, outcomes = problem.counts.shape
    each = 4 * chains * areas * (outcomes + len(problem.structure.fields))
    if keep is None:
        keep = max(_LEAST_KEPT, int(_LATENT_BYTES / each))
    thin = math.ceil(draws / limits.require_count("keep", keep, 2**62))
    limits.require_memory(2 * each * draws / thin, "the draws", "use fewer chains or keep fewer draws")
    require_extra("nutpie")

    work = partial(_chain, problem, draws, tune, thin, target_accept)
    scalars, latent, stats = (
        {name: np.stack([chain[name] for chain in part]) for name in part[0]}
        for part in zip(*replicate(work, chains, seed, "Sampling", long=True), strict=True)
    )
    kept = Parameters(**{name: values[:, ::thin] for name, values in scalars.items()}, **latent)
    return Draws(scalars, kept, thin, stats)


def _chain(
    problem: Problem, draws: int, tune: int, thin: int, target_accept: float, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], ...]:
    pilot = max(50, int(_PILOT * tune))
    density, start = _fitted_coordinates(problem, pilot, rng)
    areas, outcomes = problem.counts.shape
    scalars, kept = np.empty((draws, density.scalars)), math.ceil(draws / thin)
    field = np.empty((kept, areas, len(problem.structure.fields)), np.float32)
    unstructured = np.empty((kept, areas, outcomes), np.float32)

    def record(draw: int, x: np.ndarray) -> None:
        scalars[draw] = x[: density.scalars]
        if draw % thin == 0:
            values = density.parameters(x)
            field[draw // thin], unstructured[draw // thin] = values.field, values.unstructured

    stats = _run(density, start, tune - pilot, draws, record, rng, target_accept=target_accept)
    return density.named(scalars), {"field": field, "unstructured": unstructured}, stats


def _fitted_coordinates(
    problem: Problem, length: int, rng: np.random.Generator
) -> tuple[Density, np.ndarray]:
    """Run a short chain. Return coordinates that suit where it went, and its last point in them."""
    rough = Density(problem, first_guess(problem))
    total, last, draws = np.zeros_like(rough.basis.information), rough.start(rng), length // 3

    def record(_: int, x: np.ndarray) -> None:
        total[:] += information(problem, rough.parameters(x))
        last[:] = x

    _run(rough, last.copy(), length - draws, draws, record, rng, maxdepth=6)
    density = Density(problem, total / draws)
    return density, density.carried(last, rough)


def _run(
    density: Density,
    start: np.ndarray,
    tune: int,
    draws: int,
    record: Callable[[int, np.ndarray], None],
    rng: np.random.Generator,
    **settings: float,
) -> dict[str, np.ndarray]:
    """Pass each draw to ``record`` and return the sampler's statistics. nutpie itself stores no draw."""
    nutpie = require_extra("nutpie")
    done = -tune

    def visit(x: np.ndarray) -> dict[str, np.ndarray]:
        nonlocal done
        if done >= 0:
            record(done, x)
        done += 1
        return {"nothing": np.zeros(1)}

    model = require_extra("nutpie.compiled_pyfunc").from_pyfunc(
        density.size,
        lambda: density,
        lambda *_: visit,
        [np.dtype(float)],
        [(1,)],
        ["nothing"],
        make_initial_point_fn=lambda _: start,
    )
    if not np.isfinite(density(start)[0]):
        raise InputError(
            "the posterior is not finite where sampling starts; check the offsets and covariates"
        )
    trace = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=1,
        cores=1,
        seed=int(rng.integers(1, 2**63)),
        progress_bar=False,
        return_raw_trace=True,
        **settings,
    )
    if done < draws:  # nutpie answers an interruption by returning what it has
        raise KeyboardInterrupt
    table = trace.get_arrow_trace()[1][0]
    return {ours: np.array(table.column(theirs))[tune:] for ours, theirs in _STATISTICS.items()}

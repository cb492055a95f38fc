"""Posterior draws of the areal model, by the No-U-Turn sampler (NUTS; Hoffman and Gelman 2014).

A pilot chain measures the counts' information about the fields, and the main chain runs in coordinates that
are whitened by it.
"""

import math
from collections.abc import Callable
from dataclasses import astuple
from functools import partial

import numpy as np
from scipy import sparse, special

from geostpp import limits
from geostpp.errors import InputError
from geostpp.extras import require_extra
from geostpp.models.areal import _kernels, icar
from geostpp.models.areal.likelihood import ArealProblem, Parameters, loading_matrix
from geostpp.models.areal.posterior import Draws
from geostpp.models.areal.structure import LIKELIHOODS, LOADING_PRIORS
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


class LogPosterior:
    """The log posterior, in coordinates fitted to the counts' rough information (areas, fields, fields)."""

    def __init__(self, problem: ArealProblem, information: np.ndarray) -> None:
        self.problem = problem
        self.data = _numbers(problem)
        self.basis = icar.whitening(problem.weights, information)
        areas, outcomes = problem.counts.shape
        widths = self.data.presence_design.shape[1], self.data.count_design.shape[1]
        self._ends = np.cumsum([outcomes * widths[0], outcomes * widths[1], self.data.loadings, outcomes])
        self.scalars = int(self._ends[-1])
        self._z = slice(self.scalars, self.scalars + areas * information.shape[1])
        self.size = self._z.stop + areas * outcomes

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior, up to a constant, and its gradient."""
        return _kernels.evaluate(self.data, self.basis, x)[:2]

    def parameters(self, x: np.ndarray) -> Parameters:
        _, _, field, unstructured = _kernels.evaluate(self.data, self.basis, x)
        return Parameters(**self.named(x[: self.scalars].copy()), field=field, unstructured=unstructured.T)

    def named(self, scalars: np.ndarray) -> dict[str, np.ndarray]:
        """Name the leading entries (..., scalars) of the vector, on their own scales."""
        presence, count, loading, sd = np.split(scalars, self._ends[:-1], axis=-1)
        if self.problem.likelihood == "poisson":
            presence = np.zeros((*sd.shape, 1 + self.problem.presence_design.shape[1]))
        presence, count = presence.reshape(*sd.shape, -1), count.reshape(*sd.shape, -1)
        return {
            "threshold": presence[..., 0],
            "intercept": count[..., 0],
            "presence_coef": presence[..., 1:],
            "count_coef": count[..., 1:],
            "loading": np.exp(loading),
            "sd": np.exp(sd),
        }

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Return a scattered point at which the counts have about their observed level."""
        x = rng.uniform(-1, 1, self.size)
        x[: self._ends[1]] *= 0.5
        x[self._ends[1] : self.scalars] -= 1
        seen = self.data.counts > 0
        level = np.log(self.data.counts.clip(1)) - self.data.log_offset
        intercepts = slice(self._ends[0], self._ends[1], self.data.count_design.shape[1])
        x[intercepts] += (level * seen).sum(axis=0) / seen.sum(axis=0).clip(1)
        return x

    def carried(self, x: np.ndarray, origin: "LogPosterior") -> np.ndarray:
        """Return the point that has the parameters which ``x`` has in the coordinates of ``origin``."""
        starts, rows, values, scale, position = self.basis.factor
        free, moved = np.empty(len(scale)), x.copy()
        free[position] = origin.parameters(x).field.ravel()
        upper = sparse.csr_array((values, rows, starts), shape=(len(scale),) * 2)
        moved[self._z] = (free + upper @ free) / scale
        return moved


def first_guess(problem: ArealProblem) -> np.ndarray:
    """Return the counts' information about the fields if every loading and sd were a half."""
    counts = np.nan_to_num(problem.counts)
    probit = np.full(counts.shape, 0.4)
    loading = np.full(len(problem.structure.loadings), 0.5)
    return _spread(problem, loading, probit, (counts + 0.1) / (1 + 0.25 * counts))


def information(problem: ArealProblem, values: Parameters) -> np.ndarray:
    """Return roughly the counts' expected information about the fields, (areas, fields, fields)."""
    probit, log_mean = problem.predictors(values)
    probit, mean = probit.clip(-6, 6), np.exp(np.nan_to_num(log_mean).clip(-20, 20))
    present = special.ndtr(probit)
    seen = -np.expm1(-mean) if problem.likelihood == "zip" else 1.0
    by_probit = np.exp(-(probit**2)) / (2 * math.pi) * seen / (present * (1 - present * seen))
    return _spread(problem, values.loading, by_probit, present * mean / (1 + mean * values.sd**2))


def _spread(
    problem: ArealProblem, loading: np.ndarray, by_probit: np.ndarray, by_mean: np.ndarray
) -> np.ndarray:
    matrix = loading_matrix(problem.structure, loading)
    cells = np.stack([by_probit, by_mean]) * ~np.isnan(problem.counts)
    return np.einsum("pij,pjfg->ifg", cells, matrix[..., None] * matrix[..., None, :])


def _numbers(problem: ArealProblem) -> _kernels.Data:
    missing = np.isnan(problem.counts)
    counts = np.where(missing, -1.0, problem.counts)
    distinct, level = np.unique(counts, return_inverse=True)
    weight = (distinct - (problem.likelihood == "hurdle")).clip(0)
    ones = np.ones((len(counts), 1))
    presence = ones[:, :0] if problem.likelihood == "poisson" else np.hstack([-ones, problem.presence_design])
    family, scale, *others = astuple(problem.priors)
    return _kernels.Data(
        LIKELIHOODS.index(problem.likelihood),
        np.ascontiguousarray(counts, dtype=float),
        np.ascontiguousarray(np.where(missing, 0.0, problem.log_offset), dtype=float),
        np.ascontiguousarray(presence, dtype=float),
        np.ascontiguousarray(np.hstack([ones, problem.count_design]), dtype=float),
        np.array(problem.structure.links, dtype=np.int64).reshape(-1, 4),
        len(problem.structure.loadings),
        np.ascontiguousarray(level.reshape(counts.shape), dtype=np.uint32),
        np.column_stack([weight, np.log(distinct.clip(1))]),
        LOADING_PRIORS.index(family),
        np.array([math.log(scale), *others], dtype=float),
    )


def sample(
    problem: ArealProblem,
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
    areas, outcomes = problem.counts.shape
    each = 4 * chains * areas * (outcomes + len(problem.structure.fields))
    if keep is None:
        keep = max(_LEAST_KEPT, int(_LATENT_BYTES / each))
    thin = math.ceil(draws / keep)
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
    problem: ArealProblem, draws: int, tune: int, thin: int, target_accept: float, rng: np.random.Generator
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
    problem: ArealProblem, length: int, rng: np.random.Generator
) -> tuple[LogPosterior, np.ndarray]:
    """Run a short chain. Return coordinates that suit where it went, and its last point in them."""
    rough = LogPosterior(problem, first_guess(problem))
    total, last, draws = np.zeros_like(rough.basis.information), rough.start(rng), length // 3

    def record(_: int, x: np.ndarray) -> None:
        total[:] += information(problem, rough.parameters(x))
        last[:] = x

    _run(rough, last.copy(), length - draws, draws, record, rng, maxdepth=6)
    density = LogPosterior(problem, total / draws)
    return density, density.carried(last, rough)


def _run(
    density: LogPosterior,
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

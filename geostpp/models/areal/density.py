"""The posterior of the areal model as a function of one unconstrained vector."""

import math
from dataclasses import astuple

import numpy as np
from scipy import sparse, special

from geostpp.models.areal import _kernels, fields
from geostpp.models.areal.priors import LOADING_PRIORS
from geostpp.models.areal.problem import LIKELIHOODS, Parameters, Problem


class Density:
    """The log posterior, in coordinates fitted to the counts' rough information (areas, fields, fields)."""

    def __init__(self, problem: Problem, information: np.ndarray) -> None:
        self.problem = problem
        self.data = _numbers(problem)
        self.basis = fields.basis(problem.weights, information)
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

    def carried(self, x: np.ndarray, origin: "Density") -> np.ndarray:
        """Return the point that has the parameters which ``x`` has in the coordinates of ``origin``."""
        starts, rows, values, scale, position = self.basis.factor
        free, moved = np.empty(len(scale)), x.copy()
        free[position] = origin.parameters(x).field.ravel()
        upper = sparse.csr_array((values, rows, starts), shape=(len(scale),) * 2)
        moved[self._z] = (free + upper @ free) / scale
        return moved


def first_guess(problem: Problem) -> np.ndarray:
    """Return the counts' information about the fields if every loading and sd were a half."""
    counts = np.nan_to_num(problem.counts)
    probit = np.full(counts.shape, 0.4)
    loading = np.full(len(problem.structure.loadings), 0.5)
    return _spread(problem, loading, probit, (counts + 0.1) / (1 + 0.25 * counts))


def information(problem: Problem, values: Parameters) -> np.ndarray:
    """Return roughly the counts' expected information about the fields, (areas, fields, fields)."""
    probit, log_mean = problem.predictors(values)
    probit, mean = probit.clip(-6, 6), np.exp(np.nan_to_num(log_mean).clip(-20, 20))
    present = special.ndtr(probit)
    seen = -np.expm1(-mean) if problem.likelihood == "zip" else 1.0
    by_probit = np.exp(-(probit**2)) / (2 * math.pi) * seen / (present * (1 - present * seen))
    return _spread(problem, values.loading, by_probit, present * mean / (1 + mean * values.sd**2))


def _spread(problem: Problem, loading: np.ndarray, by_probit: np.ndarray, by_mean: np.ndarray) -> np.ndarray:
    matrix, cells = (
        problem.structure.matrix(loading),
        np.stack([by_probit, by_mean]) * ~np.isnan(problem.counts),
    )
    return np.einsum("pij,pjfg->ifg", cells, matrix[..., None] * matrix[..., None, :])


def _numbers(problem: Problem) -> _kernels.Data:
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

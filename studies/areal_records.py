"""Simulated records for the studies of the areal model."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from geostpp.models.areal.likelihood import ArealProblem, Parameters, draw_counts
from geostpp.models.areal.structure import Structure
from tests.models.areal_prior import draw_parameters

OUTCOMES = ("1", "2")


def cells(columns: int, rows: int) -> np.ndarray:
    return np.indices((columns, rows)).reshape(2, -1).T.astype(float)


def within(xy: np.ndarray, reach: float) -> sparse.csr_array:
    pairs = KDTree(xy).query_pairs(reach, output_type="ndarray")
    upper = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(xy), len(xy)))
    return upper + upper.T


def simulate(
    weights: sparse.csr_array, rng: np.random.Generator, covariates: int = 0, **fixed: ArrayLike
) -> tuple[ArealProblem, Parameters]:
    """Draw two outcomes from J2, with the parameters that are not given drawn from their priors."""
    areas = weights.shape[0]
    problem = ArealProblem(
        counts=np.zeros((areas, 2)),
        log_offset=np.zeros((areas, 2)),
        presence_design=rng.standard_normal((areas, covariates)),
        count_design=rng.standard_normal((areas, covariates)),
        weights=weights,
        structure=Structure.of("J2", OUTCOMES),
    )
    truth = draw_parameters(problem, rng, **fixed)
    return replace(problem, counts=draw_counts("zip", *problem.predictors(truth), rng)), truth

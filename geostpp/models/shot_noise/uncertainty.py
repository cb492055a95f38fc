"""Standard errors of the trend that allow for the clusters."""

import math

import numpy as np

from geostpp.data.study import Study
from geostpp.geometry.grid import Cells, aligned_edges, clip_grid
from geostpp.geometry.quadrature import overlay
from geostpp.models.shot_noise.background import Background, days_of
from geostpp.models.shot_noise.process import ShotProcess
from geostpp.summaries.smoothing import blur, cell_taps

_CELLS = 100
"""The most cells along the side of the window's bounding box, were it square."""


def fine_cells(study: Study, background: Background, process: ShotProcess) -> tuple[Cells, float]:
    """Return cells on which λ₁ is flat, each inside one square of a grid, and the side of those squares."""
    west, south, east, north = study.window.bounds
    side = math.sqrt((east - west) * (north - south))
    size = min(max(process.sigma_km / 3, side / _CELLS), side / 40)
    lines = overlay(study.window, aligned_edges(study.window, size), background.lines)
    return clip_grid(study.window, *lines), size


def cluster_information(
    study: Study, background: Background, process: ShotProcess, cells: Cells, size: float
) -> np.ndarray:
    """Return what the clusters add to the variance (free, free) of the trend's Poisson score.

    It is ∬ z zᵀ ρ ρ (g − 1), and each entry is a double integral over space times a double sum over days.
    """
    covariates, spatial, free = study.covariates, background.spatial, background.trend.free
    maps = np.column_stack([np.ones(len(cells)), background.space_columns(covariates, cells.xy)])
    maps *= (background.space(covariates, cells.xy) * cells.area)[:, None]
    square = np.floor(cells.xy / size).astype(int)
    square -= square.min(axis=0)
    grids = np.zeros((*square.max(axis=0) + 1, maps.shape[1]))
    np.add.at(grids, tuple(square.T), maps)
    taps = [cell_taps(math.sqrt(2) * process.sigma_km / size, count) for count in grids.shape[:2]]
    blurred = np.array([blur(grids[:, :, k], *taps).ravel() for k in range(maps.shape[1])])
    in_space = blurred @ grids.reshape(-1, maps.shape[1]) / size**2

    days, daily = days_of(study.period), background.daily(covariates, study.period)
    courses = np.column_stack([np.ones(len(days)), background.time_columns(covariates, days + 0.5)])
    courses = np.nan_to_num(courses, posinf=0, neginf=0) * daily[:, None]
    by_mother = np.array([np.convolve(each, process.chi[::-1]) for each in courses.T])
    in_time = by_mother @ by_mother.T

    map_of, course_of = (np.cumsum(spatial) * spatial)[:free], (np.cumsum(~spatial) * ~spatial)[:free]
    return process.delta * in_space[np.ix_(map_of, map_of)] * in_time[np.ix_(course_of, course_of)]

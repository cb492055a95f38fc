"""How the map drifts from what persists: a coarse field that is AR(1) over the latest years."""

import math

import numpy as np

from geostpp.data.parameters import Parameter
from geostpp.data.window import Window
from geostpp.geometry.grid import Cells
from geostpp.geometry.meshing import build_mesh
from geostpp.models.lgcp.field import Field
from geostpp.models.lgcp.inference import HYPERPARAMETERS, wald_parameters
from geostpp.models.lgcp.laplace import Laplace
from geostpp.models.lgcp.priors import Priors
from geostpp.models.recommended.counts import CountLikelihood, Squares
from geostpp.numerics.quasi_newton import descend

YEARS = 8
_SHAPE = 2.0
"""Each cell has a gamma effect of this shape in each year, so that the field need not chase every flare."""


class Drift:
    """Estimates the hyperparameters from the latest ``YEARS`` rows of counts (years, pixels)."""

    def __init__(self, window: Window, pixels: Cells, counts: np.ndarray, share: np.ndarray) -> None:
        self.mesh = build_mesh(window, vertices=int(np.clip(counts[-YEARS:].sum(), 100, 400)))
        edge, pixel = self.mesh.edge_length(window), pixels.x_edges[1] - pixels.x_edges[0]
        self._squares = Squares.gather(pixels, pixel * max(1, round(edge / 2.5 / pixel)))
        self.basis = self.mesh.basis(pixels.xy)
        self._fields: dict[int, Field] = {}
        self.priors = Priors("pc", window.diameter / 5, 0.5, (edge, 20 * window.diameter))
        laplace = self._laplace(counts, share)
        start = laplace.evaluate(np.array([math.log(2.5 * edge), math.log(0.6), 0.7]))
        self.state, self.hessian, self.converged = descend(laplace.evaluate, start, tolerance=0.02)

    def parameters(self) -> list[Parameter]:
        return wald_parameters(HYPERPARAMETERS, self.priors, self.state.point, np.linalg.inv(self.hessian))

    def map(self, counts: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Return each pixel's share of next year's events, from earlier counts and persistent shares."""
        prior = self.state.prior
        field = self._laplace(counts, share).mode(self.state.point)[-1]
        mass = share * np.exp(prior.rho * (self.basis @ field))
        return mass / mass.sum()

    def _laplace(self, counts: np.ndarray, share: np.ndarray) -> Laplace:
        counts = self._squares.sum(counts[-YEARS:])
        exposure = np.outer(counts.sum(axis=1), self._squares.sum(share))
        if len(counts) not in self._fields:
            self._fields[len(counts)] = Field(self.mesh, len(counts))
        field = self._fields[len(counts)]
        ones = np.ones((counts.shape[1], 1))
        likelihood = CountLikelihood(field, self._squares.xy, counts, exposure, ones, np.ones(1), _SHAPE)
        return Laplace(likelihood, self.priors, np.zeros(1))

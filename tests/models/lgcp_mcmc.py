"""Exact posterior draws for ``LGCP(formula="height")`` on the square, by Hamiltonian Monte Carlo.

It shares no likelihood, prior or linear algebra with the fit. The field is non-centred, in the eigenvectors
of the mesh's Laplacian. A state is (level, height, log range, log sd, atanh rho, white noise), where the
level is the intercept plus the field's average: a shear that leaves the intercept's flat prior flat.
"""

import numpy as np
from scipy import linalg

from geostpp.geometry.elements import mass, stiffness
from tests.models.lgcp_records import HEIGHT, SQUARE, midpoints

NAMES = ["Intercept", "height", "range_km", "sd", "rho"]


class Target:
    def __init__(self, study, mesh, edges, side):
        self.spectrum, self.vectors = linalg.eigh(stiffness(mesh).toarray(), np.diag(mass(mesh)))
        xy, area = midpoints(side)
        self.nodes, self.height = mesh.basis(xy) @ self.vectors, HEIGHT.sample(xy, 0)
        self.average, self.exposure = self.nodes.mean(axis=0), np.log(area * np.diff(edges))[:, None]
        events, self.steps = study.events, len(edges) - 1
        members = np.digitize(events.t, edges) - 1 == np.arange(self.steps)[:, None]
        self.sums = members @ (mesh.basis(events.xy) @ self.vectors)
        self.count, self.height_sum = len(events), HEIGHT.sample(events.xy, 0).sum()

    def unfold(self, state):
        """Return the intercept, and the field's weights (chains, steps, eigenvectors) with their parts."""
        kappa2, rho = 8 * np.exp(-2 * state[:, 2, None, None]), np.tanh(state[:, 4, None])
        scale = np.exp(state[:, 3, None, None]) * np.sqrt(4 * np.pi * kappa2) / (kappa2 + self.spectrum)
        noise = state[:, 5:].reshape(len(state), self.steps, -1)
        path = noise.copy()
        for step in range(1, self.steps):
            path[:, step] = rho * path[:, step - 1] + np.sqrt(1 - rho**2) * noise[:, step]
        weights = scale * path
        return state[:, 0] - weights.mean(axis=1) @ self.average, weights, (kappa2, rho, scale, noise, path)

    def __call__(self, state):
        """Return each chain's log density and its gradient."""
        intercept, weights, (kappa2, rho, scale, noise, path) = self.unfold(state)
        counts = (weights.reshape(-1, len(self.spectrum)) @ self.nodes.T).reshape(len(state), self.steps, -1)
        counts += (intercept[:, None] + state[:, 1, None] * self.height)[:, None]
        counts += self.exposure
        by_node = np.exp(counts, out=counts).sum(axis=1)
        total = by_node.sum(axis=1)
        value = self.count * intercept + self.height_sum * state[:, 1] - total
        value += (weights * self.sums - noise**2 / 2).sum(axis=(1, 2))

        gradient = np.zeros(state.shape)
        gradient[:, 0], gradient[:, 1] = self.count - total, self.height_sum - by_node @ self.height
        pull = self.sums - (counts.reshape(-1, len(self.nodes)) @ self.nodes).reshape(weights.shape)
        pull -= gradient[:, 0, None, None] * self.average / self.steps
        gradient[:, 2] = (pull * weights * (2 * kappa2 / (kappa2 + self.spectrum) - 1)).sum(axis=(1, 2))
        gradient[:, 3] = (pull * weights).sum(axis=(1, 2))
        pull, rest = pull * scale, np.sqrt(1 - rho**2)
        for step in range(self.steps - 1, 0, -1):
            change = rest**2 * path[:, step - 1] - rho * rest * noise[:, step]
            gradient[:, 4] += (pull[:, step] * change).sum(axis=1)
            pull[:, step - 1] += rho * pull[:, step]
            pull[:, step] *= rest
        gradient[:, 5:] = (pull - noise).reshape(len(state), -1)

        # 1 / range, sd and √(1 - rho) are exponential.
        inverse, sd = np.log(2) * SQUARE.diameter / 5 * np.exp(-state[:, 2]), np.log(2) * np.exp(state[:, 3])
        rho, precision = rho[:, 0], self.height.var() / 100
        distance = np.sqrt(1 - rho)
        value += np.log(inverse * sd * distance * (1 + rho)) - inverse - sd - 1.75 * distance
        value -= precision * state[:, 1] ** 2 / 2
        gradient[:, 1] -= precision * state[:, 1]
        gradient[:, 2] += inverse - 1
        gradient[:, 3] += 1 - sd
        gradient[:, 4] += (1 + rho) * (1.75 * distance - 1) / 2 + 1 - rho
        return value, gradient


def sample(study, mesh, edges, *, chains, length, side=20):
    """Return parameters (length, chains, 5) and fields (length, chains, steps, vertices)."""
    rng, target = np.random.default_rng(0), Target(study, mesh, edges, side)
    state = 0.1 * rng.standard_normal((chains, 5 + target.steps * len(mesh)))
    state[:, :5] += [np.log(target.count / 1e4 / study.period.duration), 0, np.log(40), 0, 0.5]
    spread, size, warm_up, history = np.full(state.shape[1], 0.3), 0.1, 120, []
    value, gradient = target(state)
    for turn in range(warm_up + length):
        momentum, step = rng.standard_normal(state.shape), size * rng.uniform(0.3, 1.3, (chains, 1)) * spread
        energy, point, slope = value - (momentum**2).sum(axis=1) / 2, state, gradient
        with np.errstate(all="ignore"):
            for _ in range(16):
                momentum += step * slope / 2
                point = point + step * momentum
                reached, slope = target(point)
                momentum += step * slope / 2
            moved = np.log(rng.random(chains)) < reached - (momentum**2).sum(axis=1) / 2 - energy
        state[moved], value[moved], gradient[moved] = point[moved], reached[moved], slope[moved]
        history.append(state.copy())
        if turn < warm_up:
            size *= np.exp(0.5 * (moved.mean() - 0.85))
            if turn in (30, 60, 90):
                spread = np.concatenate(history[-20:]).std(axis=0)
    states = np.concatenate(history[warm_up:])
    intercept, weights, _ = target.unfold(states)
    parameters = np.column_stack([intercept, states[:, 1], np.exp(states[:, 2:4]), np.tanh(states[:, 4])])
    fields = weights @ target.vectors.T
    return parameters.reshape(length, chains, 5), fields.reshape(length, chains, target.steps, -1)


def with_error(statistic, draws):
    """Return a statistic of all chains, and its standard error from leaving out one chain at a time."""

    def pooled(some):
        return statistic(some.reshape(-1, *some.shape[2:]))

    others = np.array([pooled(np.delete(draws, chain, axis=1)) for chain in range(draws.shape[1])])
    return pooled(draws), others.std(axis=0) * np.sqrt(len(others) - 1)


def summary(draws):
    """The columns of the fit's table: means for the coefficients, medians for the rest."""
    lower, estimate, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    estimate[:2] = draws[:, :2].mean(axis=0)
    return np.column_stack([estimate, draws.std(axis=0), lower, upper])

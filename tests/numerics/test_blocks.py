import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from geostpp.numerics.blocks import BlockFactor, BlockPattern, BorderedFactor, graph_levels


def chain(size):
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= 1


def problem(steps, order):
    """A random precision on steps of a 4 × 3 grid and a separate pair, with a border of two."""
    rng = np.random.default_rng(steps)
    space = sparse.block_diag([np.kron(chain(4), chain(3)), np.ones((2, 2))]).toarray() > 0
    linked = np.pad(np.kron(chain(steps), space), (0, 2), constant_values=True)
    matrix = rng.normal(size=linked.shape) * linked
    matrix += matrix.T
    matrix += (1 - np.linalg.eigvalsh(matrix)[0]) * np.eye(len(matrix))
    blocks = {
        "step": np.repeat(np.arange(steps), len(space)),
        "band": np.tile(graph_levels(sparse.csr_array(space)), steps),
    }
    return matrix, BlockPattern(*np.nonzero(linked[:-2, :-2]), blocks[order])


@pytest.fixture(params=[(steps, order) for steps in (1, 2, 5, 6) for order in ("step", "band")], ids=str)
def case(request):
    matrix, pattern = problem(*request.param)
    body = BlockFactor(pattern, matrix[pattern.rows, pattern.columns])
    return matrix, pattern, BorderedFactor(body, matrix[-2:, :-2].copy(), matrix[-2:, -2:].copy())


def test_determinant_and_solutions_match_dense_algebra(case):
    matrix, _, factor = case
    right = np.random.default_rng(0).normal(size=(3, len(matrix)))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    assert_allclose(factor.solve(right) @ matrix, right, atol=1e-10)
    assert_allclose(factor.solve(right[0]) @ matrix, right[0], atol=1e-10)


def test_selected_inverse_matches_the_dense_one(case):
    matrix, pattern, factor = case
    inverse, (body, border, corner) = np.linalg.inv(matrix), factor.selected_inverse()
    assert_allclose(body, inverse[pattern.rows, pattern.columns], atol=1e-12)
    assert_allclose(border, inverse[:-2, -2:], atol=1e-12)
    assert_allclose(corner, inverse[-2:, -2:], atol=1e-12)


def test_draws_have_the_inverse_as_covariance(case):
    matrix, _, factor = case
    count = 20_000
    white = np.linalg.cholesky(matrix).T @ factor.sample(count, np.random.default_rng(0))
    error = np.sqrt((1 + np.eye(len(matrix))) / count)
    assert (np.abs(white @ white.T / count - np.eye(len(matrix))) < 5 * error).all()


def test_an_indefinite_matrix_is_refused():
    matrix, pattern = problem(5, "step")
    matrix[30, 30] = -1
    with pytest.raises(np.linalg.LinAlgError):
        BlockFactor(pattern, matrix[pattern.rows, pattern.columns])

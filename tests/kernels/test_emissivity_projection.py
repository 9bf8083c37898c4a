import numpy as np
import pytest

from fastrange.methods.roughness import emissivity_walk, roughness_diagonals, roughness_matrix
from fastrange.methods.scene.projector import Projector, Roughness

SPECTRA = 19  # more than the lanes hold


@pytest.fixture(params=[3, 4, 5, 61])
def walk(request):
    steps_um = np.random.default_rng(0).uniform(0.01, 0.08, request.param)
    return emissivity_walk(8 + np.cumsum(steps_um), 1e4, 1e6)


@pytest.fixture
def problem(walk):
    """Contrast and weights, with a band missing, and each spectrum's dense solver and projector."""
    random, roughness = np.random.default_rng(1), roughness_matrix(walk)
    contrast = random.normal(0, 200, (SPECTRA, len(roughness)))
    weights = random.uniform(0.2, 2, contrast.shape)
    weights[0, 1] = 0
    solvers, projectors = [], []
    for c, w in zip(map(np.diag, contrast), map(np.diag, weights), strict=True):
        solvers.append(np.linalg.solve(c @ w @ c + roughness, c @ w))
        projectors.append(w - w @ c @ solvers[-1])
    return contrast, weights, np.array(solvers), np.array(projectors)


def test_the_roughness_is_the_energy_of_the_walk(walk):
    emissivity = np.random.default_rng(2).random(walk.process_variance.size + 1)
    steps = np.diff(emissivity)
    surprises = np.append(steps[0], steps[1:] - walk.persistence * steps[:-1])
    matrix = roughness_matrix(walk)
    energy = np.sum(surprises**2 / walk.process_variance)
    assert emissivity @ matrix @ emissivity == pytest.approx(energy)
    diagonals = [np.pad(np.diag(matrix, -below), (below, 0)) for below in range(3)]
    assert Roughness(walk, np.arange(emissivity.size)).energy(emissivity[None]) == pytest.approx(
        energy
    )
    np.testing.assert_allclose(roughness_diagonals(walk), diagonals, rtol=1e-12)
    assert not np.tril(matrix, -3).any()


def projector_of(walk, contrast, weights):
    return Projector(Roughness(walk, np.arange(contrast.shape[1])), contrast, weights)


@pytest.mark.parametrize("count", [1, 19])
def test_the_projection_matches_a_dense_solve(walk, problem, count):
    contrast, weights, solvers, projectors = problem
    columns = np.random.default_rng(3).normal(size=(SPECTRA, count, contrast.shape[1]))
    whitened, left, emissivity = projector_of(walk, contrast, weights)(columns, parts=3)
    np.testing.assert_allclose(left, columns @ projectors, atol=1e-5)
    np.testing.assert_allclose(whitened @ whitened.mT, columns @ projectors @ columns.mT, atol=1e-4)
    np.testing.assert_allclose(emissivity, columns @ solvers.mT, atol=1e-5)
    alone = projector_of(walk, contrast, weights)(columns, parts=1)
    np.testing.assert_array_equal(alone, [whitened])


def test_projectors_add_up(walk, problem):
    contrast, weights, _, projectors = problem
    scales = np.random.default_rng(4).normal(size=contrast.shape)
    total = projector_of(walk, contrast, weights).band_information(scales)
    expected = np.einsum("sa,sab,sb->ab", scales, projectors, scales)
    np.testing.assert_allclose(total, expected, atol=1e-5)

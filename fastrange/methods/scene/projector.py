"""The emissivities of the scene's spectra, as a smooth background that is projected out."""

import numpy as np

from fastrange.kernels.band_projectors import add_projectors
from fastrange.kernels.emissivity_projection import SCRATCH_ROWS, project_emissivity
from fastrange.kernels.simd.rows import scratch_rows
from fastrange.methods.options import MethodOptions
from fastrange.methods.roughness import Walk, emissivity_walk, roughness_diagonals

_SMOOTHING_UM = 0.5  # of the emissivity in the slopes, whose own noise would bias the fit
_LEAST_STIFFNESS = 1e-6  # sky has no emissivity to fit


class Roughness:
    def __init__(self, walk: Walk, wavelength_um: np.ndarray) -> None:
        self.walk, self.packed = walk, np.zeros((2, wavelength_um.size), np.float32)
        self.packed[0, :-2], self.packed[1, :-1] = walk
        self.diagonals = roughness_diagonals(walk)
        self.diagonals[0] += _LEAST_STIFFNESS
        places = (wavelength_um / _SMOOTHING_UM).astype(np.float32)
        blur = np.exp(-np.abs(places[:, None] - places))
        self.blur = blur / blur.sum(axis=0)

    def energy(self, emissivity: np.ndarray) -> np.ndarray:
        surprises = np.diff(emissivity.astype(float), axis=1)
        surprises[:, 1:] -= self.walk.persistence * surprises[:, :-1]
        return surprises**2 @ (1 / self.walk.process_variance)


def usual_roughness(wavelength_um: np.ndarray) -> Roughness:
    usual = MethodOptions()
    walk = emissivity_walk(wavelength_um, usual.smoothness, usual.stiffness)
    return Roughness(walk, wavelength_um)


class Projector:
    """P of `kernels.emissivity_projection`, for `contrast` and `weights` (spectrum, band)."""

    def __init__(self, roughness: Roughness, contrast: np.ndarray, weights: np.ndarray) -> None:
        self._roughness = roughness
        self._model = np.empty((len(weights), 2, weights.shape[1]), np.float32)
        self._model[:, 0], self._model[:, 1] = contrast, weights

    def __call__(self, columns: np.ndarray, parts: int) -> np.ndarray:
        """The first `parts` of: whitened `columns` (spectrum, column, band), P·columns, and the
        emissivities that imitate them best."""
        columns = np.ascontiguousarray(columns, np.float32)
        out = np.empty((parts, *columns.shape), np.float32)
        scratch = scratch_rows(1, SCRATCH_ROWS * columns.shape[2])
        project_emissivity(self._model, self._roughness.packed, columns, out, scratch)
        return out

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of a smoothing spline, whose penalty has a diagonal of 6."""
        contrast, weights = self._model.transpose(1, 0, 2)
        reach = np.sqrt(6 * weights * contrast**2 / self._roughness.diagonals[0])
        return np.sum(np.minimum(np.sqrt(reach / 8), 1), axis=1)

    def band_information(self, scales: np.ndarray) -> np.ndarray:
        """(band, band) for unknowns that each change one band, by `scales` (spectrum, band)."""
        total = np.zeros((scales.shape[1], scales.shape[1]))
        contrast, weights = self._model.transpose(1, 0, 2).astype(float, order="C")
        add_projectors(contrast, weights, self._roughness.diagonals, scales.astype(float), total)
        return total + np.triu(total, 1).T

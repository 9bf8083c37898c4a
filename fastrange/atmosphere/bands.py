"""The atmosphere as one sensor sees it: what every estimator is given."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fastrange.errors import FastrangeError
from fastrange.radiometry import planck

NEPERS_PER_DB = np.log(10.0) / 10.0
PAPER_ZENITH_DEG = (0.0, 30.0, 60.0, 70.0, 80.0, 82.0, 84.0, 86.0, 88.0, 89.0)
# Evenly spaced on the axis along which BandAtmosphere interpolates, from 0 to 1 km.
RANGE_NODES_M = np.round(10 * np.expm1(np.linspace(0, np.log(101), 13)), 6)
SLOPE_NODES_M = RANGE_NODES_M[::3]  # enough for how an atmosphere changes
_KNEE_M = 10.0  # the axis of interpolation is linear below this range


@dataclass(frozen=True, eq=False)
class BandAtmosphere:
    """Transmittance τ(d) and the sky seen through the path, M(d) = τ(d)·sky(d), band by band.

    Both are tabulated at `range_nodes_m` (node,), which starts at 0. Beer's law is the case of two
    nodes: optical depth is linear in range and the sky does not change with it.

    `wavelength_um` (band,) are the bands' centroids, and `covered` (band,) is False where the
    source says nothing. `optical_depth` (node, band) is −ln τ. `sky` (node, band, zenith) is M/τ in
    microflicks at `zenith_deg` (zenith,), which is empty without a sky. `air_temperature_k` is
    that of the path.

    Four errors that all pixels share enter `range_std`: `absorption_std` (relative),
    `air_temperature_std_k`, `line_std_k_m` (of the lines' depth, in kelvin of contrast × metres)
    and `sky_path_std_m` (of the sky's lines, as the metres of ground air that would do the same).
    After a scene fit, `cloud_contrast` is the overcast `sky` less the clear one, and `cloud_cover`
    is the share of it that `sky` holds.

    >>> air = BandAtmosphere.from_beer_law([8.42, 8.46], [0.008, 0.001], air_temperature_k=290)
    >>> air.transmittance_at(100.0).round(2).tolist()
    [0.83, 0.98]
    """

    wavelength_um: np.ndarray
    covered: np.ndarray
    air_temperature_k: float
    zenith_deg: np.ndarray
    range_nodes_m: np.ndarray
    optical_depth: np.ndarray
    sky: np.ndarray
    sky_path_std_m: float = 5.0
    air_temperature_std_k: float = 0.2
    absorption_std: float = 0.03
    line_std_k_m: float = 0.0
    cloud_cover: float = 0.0
    cloud_contrast: np.ndarray | None = None

    @classmethod
    def from_beer_law(
        cls,
        wavelength_um: ArrayLike,
        attenuation_db_per_m: ArrayLike,
        sky: ArrayLike | None = None,
        *,
        air_temperature_k: float,
        zenith_deg: ArrayLike = PAPER_ZENITH_DEG,
        covered: ArrayLike | None = None,
    ) -> "BandAtmosphere":
        """The paper's physics, from attenuation (band,) and sky radiance (band, zenith)."""
        wavelength = _numbers("wavelength_um", wavelength_um).ravel()
        bands, nodes = wavelength.size, np.array([0.0, 1000.0])
        attenuation = _numbers("attenuation_db_per_m", attenuation_db_per_m, (bands,))
        zenith, radiance = np.zeros(0), np.zeros((bands, 0))
        if sky is not None:
            zenith = _numbers("zenith_deg", zenith_deg).ravel()
            radiance = _numbers("sky", sky, (bands, zenith.size))
        return cls(
            wavelength_um=wavelength,
            covered=_numbers("covered", True if covered is None else covered, (bands,)) != 0,
            air_temperature_k=float(_numbers("air_temperature_k", air_temperature_k, ())),
            zenith_deg=zenith,
            range_nodes_m=nodes,
            optical_depth=np.outer(nodes, attenuation) * NEPERS_PER_DB,
            sky=np.stack([radiance, radiance]),
        )

    @property
    def is_beer_law(self) -> bool:
        return self.range_nodes_m.size == 2

    @property
    def air_radiance(self) -> np.ndarray:
        """B(T_air) in microflicks, (band,)."""
        return planck(self.wavelength_um, self.air_temperature_k)

    def as_beer_law(self) -> "BandAtmosphere":
        """The paper's physics, with the attenuation up to the first node."""
        return BandAtmosphere.from_beer_law(
            self.wavelength_um,
            self.optical_depth[1] / self.range_nodes_m[1] / NEPERS_PER_DB,
            self.sky[0],
            air_temperature_k=self.air_temperature_k,
            zenith_deg=self.zenith_deg,
            covered=self.covered,
        )

    def select(self, bands: np.ndarray) -> "BandAtmosphere":
        """The same atmosphere in some of its bands, given as indices or as a mask."""
        return replace(
            self,
            wavelength_um=self.wavelength_um[bands],
            covered=self.covered[bands],
            optical_depth=self.optical_depth[:, bands],
            sky=self.sky[:, bands],
            cloud_contrast=None if self.cloud_contrast is None else self.cloud_contrast[:, bands],
        )

    def optical_depth_at(self, range_m: ArrayLike) -> np.ndarray:
        """−ln τ, shaped (*range_m.shape, band)."""
        ranges = np.asarray(range_m, dtype=np.float64)
        # Depth per metre is much smoother than depth, and exact under Beer's law.
        per_metre = self.optical_depth[1:] / self.range_nodes_m[1:, None]
        return ranges[..., None] * (node_weights(self.range_nodes_m[1:], ranges) @ per_metre)

    def transmittance_at(self, range_m: ArrayLike) -> np.ndarray:
        """τ, shaped (*range_m.shape, band)."""
        return np.exp(-self.optical_depth_at(range_m))

    def sky_at(self, range_m: ArrayLike) -> np.ndarray:
        """M/τ in microflicks, shaped (*range_m.shape, band, zenith)."""
        return np.tensordot(self._sky_node_weights(range_m), self.sky, axes=1)

    def sky_light(self, range_m: ArrayLike, sky_weights: np.ndarray) -> np.ndarray:
        """Σ v·M/τ (…, band), for weights v (…, zenith)."""
        return self._weighted(self.sky, range_m, sky_weights)

    def cloud_light(self, range_m: ArrayLike, sky_weights: np.ndarray) -> np.ndarray:
        """What a whole cover of cloud would add to `sky_light`."""
        contrast = np.zeros_like(self.sky) if self.cloud_contrast is None else self.cloud_contrast
        return self._weighted(contrast, range_m, sky_weights)

    def _weighted(self, table: np.ndarray, range_m: ArrayLike, weights: np.ndarray) -> np.ndarray:
        mix = self._sky_node_weights(range_m)[..., :, None] * weights[..., None, :]
        return np.tensordot(mix, table, axes=([-2, -1], [0, 2]))

    def _sky_node_weights(self, range_m: ArrayLike) -> np.ndarray:
        ranges = np.asarray(range_m, dtype=np.float64)
        return node_weights(self.range_nodes_m, 0 * ranges if self.is_beer_law else ranges)


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """In that `shape`, but for axes of length 1. One number serves for all."""
    try:
        values = None if given is None else np.asarray(given, np.float64)
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise FastrangeError(f"{name} is of type {type(given).__name__}; give numbers")
    if shape is None:
        return values
    if values.size == 1:
        return np.full(shape, values.item())
    if values.squeeze().shape != tuple(size for size in shape if size != 1):
        wanted = f"the shape {shape}" if shape else "one number"
        raise FastrangeError(f"{name} is shaped {values.shape}; give {wanted}")
    return values.reshape(shape)


def node_weights(nodes_m: np.ndarray, range_m: np.ndarray) -> np.ndarray:
    """Weights (..., node) of the cubic through the four nearest nodes, on a logarithmic axis."""
    joints, cubics = _cubics(tuple(nodes_m.tolist()))
    where = np.log1p(np.minimum(np.maximum(range_m, 0.0), nodes_m[-1]) / _KNEE_M)
    powers = where[..., None, None] ** np.arange(cubics.shape[1])
    return (powers @ cubics[np.searchsorted(joints, where)])[..., 0, :]


@lru_cache(maxsize=16)
def _cubics(nodes_m: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Where one piece gives way to the next, and the weights' coefficients (piece, power, node)."""
    axis, order = np.log1p(np.array(nodes_m) / _KNEE_M), min(4, len(nodes_m))
    cubics = np.zeros((axis.size - order + 1, order, axis.size))
    for first, piece in enumerate(cubics):
        near = slice(first, first + order)
        piece[:, near] = np.linalg.inv(np.vander(axis[near], increasing=True))
    return axis[2 : len(cubics) + 1], cubics

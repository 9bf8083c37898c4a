"""The path and the incident light of the scene's surfaces, with their slopes, in float32."""

from typing import NamedTuple

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere, node_weights
from fastrange.methods.options import LONGEST_RANGE_M

_NUDGE_M = 0.05


class Lit(NamedTuple):
    """All are (spectrum, band), but for `deficit`. Light is in excess of B(T_air)."""

    transmittance: np.ndarray
    depth_slope: np.ndarray  # of −ln τ, per metre
    incident: np.ndarray
    incident_slope: np.ndarray  # per metre
    cloud: np.ndarray  # what a whole cover would add
    deficit: np.ndarray  # (spectrum, zenith, band): what each sky weight adds


class Illumination:
    def __init__(self, air: BandAtmosphere) -> None:
        self.air, self.glow = air, air.air_radiance.astype(np.float32)
        self._deficit = _by_zenith(air.sky) - self.glow
        self._cloud = None if air.cloud_contrast is None else _by_zenith(air.cloud_contrast)

    def __call__(self, range_m: np.ndarray, shares: np.ndarray, more_cloud: np.ndarray) -> Lit:
        """`more_cloud` (spectrum,) is the cover that each surface sees beyond the scene's own."""
        nudge_m = np.where(range_m < LONGEST_RANGE_M / 2, _NUDGE_M, -_NUDGE_M)
        both_m = np.stack([range_m, range_m + nudge_m])

        def with_slope(values: np.ndarray) -> np.ndarray:
            values[1] = (values[1] - values[0]) / nudge_m[:, None]
            return values.astype(np.float32)

        depth, depth_slope = with_slope(self.air.optical_depth_at(both_m))
        sky_m = 0 * both_m if self.air.is_beer_law else both_m
        by_node = with_slope(node_weights(self.air.range_nodes_m, sky_m))
        (nodes, zeniths, bands), count = self._deficit.shape, len(range_m)
        mix = by_node[..., None] * shares.astype(np.float32)[:, None]
        mix = mix.reshape(2, count, nodes * zeniths)
        light = mix @ self._deficit.reshape(-1, bands)
        cloud = (
            np.zeros_like(light) if self._cloud is None else mix @ self._cloud.reshape(-1, bands)
        )
        light += more_cloud.astype(np.float32)[:, None] * cloud
        deficit = (by_node[0] @ self._deficit.reshape(nodes, -1)).reshape(count, zeniths, bands)
        return Lit(np.exp(-depth), depth_slope, light[0], light[1], cloud[0], deficit)


def _by_zenith(table: np.ndarray) -> np.ndarray:
    return table.transpose(0, 2, 1).astype(np.float32, order="C")

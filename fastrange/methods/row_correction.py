"""Make every image row look like the middle one, so that one atmosphere serves them all.

Stripes, gain and the air's change over the rows are an offset and a factor in each band. Smile is
undone by interpolating between neighbouring bands.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrange.kernels.screening import MOST_TAPS, RowTables

_PROBE_SHARE = 0.1  # of the response's width: the shift at which the weights are exact
_SMOOTH_UM, _SMOOTH_POWER, _NOISE_POWER = 0.5, 1e3, 1e-3  # powers are relative to the lines'


@dataclass(frozen=True, eq=False)
class RowCorrection:
    bands: np.ndarray  # the ones to read, ascending: those wanted, and their neighbours for smile
    tables: RowTables

    @cached_property
    def has_broken_elements(self) -> bool:
        return bool(np.isnan(self.tables.offset).any())

    @cached_property
    def changes_nothing(self) -> bool:
        tables = self.tables
        return not (tables.taps.size or tables.offset.any() or (tables.gain != 1).any())


def row_correction(
    wanted: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    *,
    shift_um: np.ndarray | None = None,
    wavelength_um: np.ndarray | None = None,
    line_width_um: float = 0.0,
    usable: np.ndarray | None = None,
) -> RowCorrection:
    """The correction of the bands `wanted`, to gain·measured − offset, both (row, band).

    With smile, each row's bands lie `shift_um` (row,) beyond `wavelength_um`; `line_width_um` is
    the response's RMS width, and `usable` are the bands that may be interpolated between.
    """
    taps, weights = np.zeros((wanted.size, 0), np.int64), np.zeros((wanted.size, 0, 2))
    if shift_um is not None:
        assert wavelength_um is not None and usable is not None
        count = min(MOST_TAPS, usable.size)
        first = np.clip(np.searchsorted(usable, wanted) - count // 2, 0, usable.size - count)
        taps = usable[first[:, None] + np.arange(count)]
        weights = _shifting_weights(
            wavelength_um[taps] - wavelength_um[wanted, None], line_width_um
        )
    bands = np.union1d(wanted, taps) if taps.size else wanted
    tables = RowTables(
        gain=np.ascontiguousarray(gain[:, bands], np.float32),
        offset=np.ascontiguousarray(offset[:, bands], np.float32),
        shift=np.zeros(len(gain), np.float32) if shift_um is None else shift_um.astype(np.float32),
        own=np.searchsorted(bands, wanted).astype(np.int64),
        taps=np.searchsorted(bands, taps).astype(np.int64),
        weights=np.ascontiguousarray(weights, np.float32),
    )
    return RowCorrection(bands, tables)


def _shifting_weights(away_um: np.ndarray, line_width_um: float) -> np.ndarray:
    """Kriging weights (band, tap, 2) per µm and µm² of shift, for taps `away_um` from their band.

    A spectrum is taken to be narrow lines seen through the response, on a smooth curve.
    """

    def covariance(gap_um: np.ndarray) -> np.ndarray:
        lines = np.exp(-((gap_um / line_width_um) ** 2) / 4)
        return lines + _SMOOTH_POWER * np.exp(-((gap_um / _SMOOTH_UM) ** 2) / 2)

    count, probe_um = away_um.shape[1], _PROBE_SHARE * line_width_um
    # The last row and column make the weights sum to 1, so that a level stays what it is.
    among = np.ones((len(away_um), count + 1, count + 1))
    among[:, :count, :count] = covariance(away_um[:, :, None] - away_um[:, None, :])
    among += np.diag([_NOISE_POWER] * count + [-1])
    towards = np.ones((len(away_um), count + 1, 3))
    towards[:, :count] = covariance(away_um[:, :, None] + probe_um * np.array([-1, 0, 1]))
    behind, here, ahead = np.linalg.solve(among, towards)[:, :count].transpose(2, 0, 1)
    return np.dstack([(ahead - behind) / probe_um, (ahead + behind - 2 * here) / probe_um**2]) / 2

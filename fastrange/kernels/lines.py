"""The sum of Voigt lines on a uniform wavenumber grid.

Each line is split into a smooth wing, summed on a coarse grid, and the core that remains near its
centre, summed on the fine one. All positions and widths are in cm⁻¹.
"""

import math

import numpy as np

from fastrange.kernels.jit import serial_kernel, step

CUT_OFF_PER_CM = 25.0
CORE_PER_CM = 0.6
WING_STEP_PER_CM = 0.04
_LORENTZ_BEYOND = 60.0  # Doppler widths from the centre, where the Voigt shape differs by 4e-4
_TERMS = 24
_SCALE = math.sqrt(_TERMS / math.sqrt(2))


def _faddeeva_coefficients() -> np.ndarray:
    """For Weideman's rational series (1994), highest power first."""
    angle = np.arange(1 - 2 * _TERMS, 2 * _TERMS) * np.pi / (2 * _TERMS)
    point = _SCALE * np.tan(angle / 2)
    samples = np.exp(-(point**2)) * (_SCALE**2 + point**2)
    return np.cos(np.outer(np.arange(_TERMS, 0, -1), angle)) @ samples / (4 * _TERMS)


_COEFFICIENTS = _faddeeva_coefficients()


@step
def _voigt(offset: float, lorentz: float, doppler: float) -> float:
    """Of unit area. `lorentz` is a half width at half maximum, `doppler` one at 1/e."""
    turned = complex(-lorentz, offset) / doppler
    inverse = 1 / (_SCALE - turned)
    ratio = (_SCALE + turned) * inverse
    series = 0j
    for coefficient in _COEFFICIENTS:
        series = series * ratio + coefficient
    faddeeva = (2 * series * inverse + 1 / math.sqrt(math.pi)) * inverse
    return faddeeva.real / (doppler * math.sqrt(math.pi))


@step
def _lorentz(offset: float, lorentz: float) -> float:
    return lorentz / math.pi / (offset * offset + lorentz * lorentz)


@step
def _wing(offset: float, lorentz: float) -> float:
    """The Lorentz shape, with its core replaced by a parabola that joins it smoothly."""
    inside = max(CORE_PER_CM**2 - offset * offset, 0.0)
    inverse = 1 / (offset * offset + inside + lorentz * lorentz)
    return lorentz / math.pi * inverse * (1 + inside * inverse)


@step
def _span(offset: float, reach: float, spacing: float, size: int) -> tuple[int, int]:
    """The grid points within `reach` of a centre that lies `offset` above the first one."""
    first = min(max(math.ceil((offset - reach) / spacing), 0), size)
    return first, min(max(math.floor((offset + reach) / spacing) + 1, first), size)


@serial_kernel
def add_lines(
    offset: np.ndarray,
    strength: np.ndarray,
    lorentz: np.ndarray,
    doppler: np.ndarray,
    remove_pedestal: bool,
    spacing: float,
    cores: np.ndarray,
    wings: np.ndarray,
) -> None:
    """Add lines (line,) to `cores`, sampled every `spacing`, and `wings`, every WING_STEP_PER_CM.

    `offset` is a line's centre above the first point of both grids. The pedestal is a line's
    value at the cut-off, which water's continuum already includes.
    """
    for line in range(offset.size):
        centre, area, width = offset[line], strength[line], lorentz[line]
        pedestal = _lorentz(CUT_OFF_PER_CM, width) if remove_pedestal else 0.0
        first, last = _span(centre, CUT_OFF_PER_CM, WING_STEP_PER_CM, wings.size)
        part, start = wings[first:last], first * WING_STEP_PER_CM - centre
        for point in range(part.size):
            part[point] += area * (_wing(start + point * WING_STEP_PER_CM, width) - pedestal)

        first, last = _span(centre, CORE_PER_CM, spacing, cores.size)
        part, start = cores[first:last], first * spacing - centre
        for point in range(part.size):
            away = start + point * spacing
            part[point] += area * (_lorentz(away, width) - _wing(away, width))

        reach = math.sqrt(max((_LORENTZ_BEYOND * doppler[line]) ** 2 - width * width, 0.0))
        first, last = _span(centre, reach, spacing, cores.size)
        for point in range(first, last):
            away = point * spacing - centre
            cores[point] += area * (_voigt(away, width, doppler[line]) - _lorentz(away, width))

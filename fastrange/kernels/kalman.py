"""The uncertainty of an emissivity that walks from band to band and is observed in unit noise."""

from fastrange.kernels.jit import lane_step
from fastrange.kernels.simd.lanes import Lanes

Spread = tuple[Lanes, Lanes, Lanes]  # variance of the level, covariance, variance of the step


@lane_step
def observe(
    spread: Spread, contrast: Lanes, persistence: float, process_variance: float
) -> tuple[Lanes, Lanes, Lanes, Spread]:
    """One band's step of the Kalman filter.

    It gives 1 / the innovation's variance, the gains ÷ contrast of the next band's level and step,
    and the spread in that band.
    """
    level, covariance, step = spread
    information = contrast * contrast
    precision = 1.0 / (1.0 + information * level)
    seen_covariance = covariance * precision
    step -= information * covariance * seen_covariance
    level_gain, shared = level * precision + seen_covariance, seen_covariance + step
    step = persistence * persistence * step + process_variance
    spread = level_gain + shared, persistence * shared, step
    return precision, level_gain, persistence * seen_covariance, spread

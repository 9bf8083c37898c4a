"""The best emissivity for a trial state.

For fixed x the data are z = contrast·ε band by band, and ε minimises ‖z − contrast·ε‖² plus its
roughness. That banded problem is solved as a random walk observed in noise, whose step from each
band to the next is `persistence` times the step before, plus process noise. A Kalman filter
predicts each band from the earlier ones, and a Kalman smoother spreads the later ones' evidence.

Where a bound is active, the filter sees a very sharp measurement of the bound in place of the
band. The displaced band's misfit no longer depends on ε, and is counted apart.
"""

from fastrange.kernels.jit import lane_step
from fastrange.kernels.kalman import observe
from fastrange.kernels.simd.lane_math import CHUNK
from fastrange.kernels.simd.lanes import (
    Lanes,
    any_lane,
    greater,
    lesser,
    multiply_add,
    splat,
    sqrt,
    where,
)
from fastrange.kernels.simd.rows import Numbers, local_rows, prefetch, skip
from fastrange.kernels.solver.model import (
    EMISSIVITY_OVERSHOOT,
    MEAN_EMISSIVITY,
    RESIDUAL,
    TEMPERATURE,
    Band,
    Bound,
    Model,
    Scratch,
    Work,
    band_at,
    bound_at,
    channel_at,
    pixel_at,
    spectrum_of,
    state_of,
)
from fastrange.kernels.solver.radiance import SEEN_ROWS, linearise, look_through_air

_FIRST_GUESS = 0.9  # with a variance of 1, which is as good as no knowledge
_BOUND_CONTRAST = 1e6  # stiff enough to hold an emissivity within _BOUND_SLACK of its bound
_BOUND_SLACK = 2e-5
_ACTIVE_SET_ROUNDS = 30


@lane_step
def solve_emissivity(
    model: Model, work: Work, bounded: bool, upcoming: tuple[Numbers, int]
) -> None:
    """Fill `work.bands`; with the emissivity within [0, 1], by an active set, if `bounded`."""
    for attempt in range(_ACTIVE_SET_ROUNDS):
        _kalman_filter(model, work, bounded, upcoming)
        _kalman_smoother(model, work, bounded)
        if not bounded or attempt == _ACTIVE_SET_ROUNDS - 1 or not _update_active_set(model, work):
            break
    _low_pass(model, work.small, bounded)


@lane_step
def _kalman_filter(model: Model, work: Work, bounded: bool, upcoming: tuple[Numbers, int]) -> None:
    """The forward model runs in the same loop, where it fills the filter's waits."""
    small, measured = work.small, spectrum_of(model, work.live)
    gain, coldness = pixel_at(work.live, 0).gain, 1.0 / state_of(work.live)[TEMPERATURE]
    seen = local_rows(SEEN_ROWS)
    level, step = splat(_FIRST_GUESS), splat(0.0)
    spread = splat(1.0), splat(0.0), splat(model.first_variance)
    for chunk in range(model.padded // CHUNK):
        look_through_air(model, chunk * CHUNK, small, coldness, seen)
        evidence_sum, information_sum = splat(0.0), splat(0.0)
        for offset in range(CHUNK):
            index = chunk * CHUNK + offset
            channel, band = channel_at(model.channels, index), band_at(work.bands, index)
            target = linearise(channel, measured[index], gain, skip(seen, offset), band)
            prefetch(upcoming[0], index * upcoming[1])
            evidence_sum += band.contrast * target
            information_sum += band.contrast * band.contrast
            if bounded:
                displaced = band_at(work.displaced, index)
                target = _impose(bound_at(work.bounds, index), band, target, displaced)

            contrast, persistence = band.contrast, channel.persistence
            innovation = target - contrast * level
            evidence = contrast * innovation
            level_variance = spread[0]
            precision, level_gain, step_gain, spread = observe(
                spread, contrast, persistence, channel.process_variance
            )
            band.emissivity = level + level_variance * precision * evidence
            band.innovation, band.precision = innovation, precision
            band.level_gain, band.step_gain = level_gain, step_gain
            level = level + step + level_gain * evidence
            step = persistence * step + step_gain * evidence
        small.sums[2 * chunk], small.sums[2 * chunk + 1] = evidence_sum, information_sum


@lane_step
def _impose(bound: Bound, band: Band, target: Lanes, displaced: Band) -> Lanes:
    """Put the bound in the band's place where it is active, and return the new target."""
    active = bound.active > 0.0
    displaced.tau, displaced.warming = band.tau, band.warming
    displaced.mirrored, displaced.contrast = band.mirrored, band.contrast
    displaced.innovation, displaced.precision = target - band.contrast * bound.value, bound.active
    band.tau, band.warming = where(active, 0.0, band.tau), where(active, 0.0, band.warming)
    band.contrast = where(active, _BOUND_CONTRAST, band.contrast)
    return where(active, _BOUND_CONTRAST * bound.value, target)


@lane_step
def _kalman_smoother(model: Model, work: Work, bounded: bool) -> None:
    level_pull, step_pull = splat(0.0), splat(0.0)  # of the later bands
    highest, lowest, total, squares = splat(0.5), splat(0.5), splat(0.0), splat(0.0)
    for index in range(model.bands - 1, -1, -1):
        channel, band = channel_at(model.channels, index), band_at(work.bands, index)
        # The level's pull is the last to be ready, so nothing else is made to wait for it.
        shift = multiply_add(band.level_gain, level_pull, band.step_gain * step_pull)
        residual = multiply_add(-band.contrast, shift, band.precision * band.innovation)
        step_pull = level_pull + channel.persistence * step_pull
        level_pull += band.contrast * residual
        emissivity = band.emissivity + shift
        band.emissivity = emissivity
        if bounded:
            bound, displaced = bound_at(work.bounds, index), band_at(work.displaced, index)
            bound.force = displaced.contrast * displaced.innovation - band.contrast * residual
            residual = where(bound.active > 0.0, displaced.innovation, residual)
        highest, lowest = greater(emissivity, highest), lesser(emissivity, lowest)
        total += emissivity
        residual *= channel.noise_share
        squares += residual * residual
    pixel, summary = pixel_at(work.live, 0), work.small.summary
    summary[EMISSIVITY_OVERSHOOT] = greater(highest - 1.0, -lowest)
    summary[MEAN_EMISSIVITY] = total / model.bands
    summary[RESIDUAL] = sqrt(squares / pixel.usable) / pixel.gain


@lane_step
def _update_active_set(model: Model, work: Work) -> bool:
    """Release the bounds that are pulled inward, and hold each peak that leaves [0, 1].

    A smooth curve touches a bound in few places, so holding only peaks leaves little to undo.
    Says whether anything changed.
    """
    changes, before = splat(0.0), splat(0.0)
    here = abs(band_at(work.bands, 0).emissivity - 0.5)
    for index in range(model.bands):
        after = splat(0.0)
        if index + 1 < model.bands:
            after = abs(band_at(work.bands, index + 1).emissivity - 0.5)
        bound, at_top = bound_at(work.bounds, index), band_at(work.bands, index).emissivity > 0.5
        pressed = where(at_top, bound.force, -bound.force) > 0.0
        peak = (here > 0.5 + _BOUND_SLACK) & (here >= before) & (here >= after)
        active = where(bound.active > 0.0, where(pressed, 1.0, 0.0), where(peak, 1.0, 0.0))
        changes += abs(active - bound.active)
        bound.active, bound.value = active, where(at_top, 1.0, 0.0)
        before, here = here, after
    return any_lane(changes > 0.0)


@lane_step
def _low_pass(model: Model, small: Scratch, bounded: bool) -> None:
    """At each edge between chunks, the constant emissivity that best fits the bands around it.

    Their weights fall off exponentially to both sides.
    """
    chunks, sums = model.padded // CHUNK, small.sums
    evidence, information = splat(0.0), splat(0.0)
    for chunk in range(chunks):
        small.smooth[chunk], small.spare[chunk] = evidence, information
        evidence = evidence * model.decay[chunk] + sums[2 * chunk]
        information = information * model.decay[chunk] + sums[2 * chunk + 1]
    small.smooth[chunks], small.spare[chunks] = evidence, information
    evidence, information = splat(0.0), splat(0.0)
    for edge in range(chunks, -1, -1):
        if edge < chunks:
            evidence = evidence * model.decay[edge] + sums[2 * edge]
            information = information * model.decay[edge] + sums[2 * edge + 1]
        smooth = (small.smooth[edge] + evidence + _FIRST_GUESS) / (
            small.spare[edge] + information + 1.0
        )
        small.smooth[edge] = lesser(greater(smooth, 0.0), 1.0) if bounded else smooth

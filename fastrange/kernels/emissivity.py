"""The best emissivity for a trial state, and the Gauss–Newton terms that it leaves.

For fixed x the data are z = contrast·ε band by band, and ε minimises ‖z − contrast·ε‖² + ρ‖Dε‖².
That tridiagonal problem is solved as a random walk observed in noise: a forward sweep predicts
each band from the earlier ones, and a backward sweep spreads the later ones' evidence. Sweeping a
column of the Jacobian in the same way leaves the part that no smooth emissivity can imitate, so
the metric is a plain sum of squares, free of the cancellation that float32 could not afford.
"""

from fastrange.kernels.jit import lane_step
from fastrange.kernels.lane_math import CHUNK, LN2, exp2
from fastrange.kernels.lanes import Lanes, any_lane, greater, lesser, splat, sqrt, where
from fastrange.kernels.model import (
    EMISSIVITY_OVERSHOOT,
    MEAN_EMISSIVITY,
    RESIDUAL,
    SKY,
    TEMPERATURE,
    USABLE_BANDS,
    BandRows,
    Model,
    SmallRows,
)
from fastrange.kernels.radiance import black_body, look_through_air
from fastrange.kernels.rows import Rows, local_rows, skip

_FIRST_GUESS, _FIRST_VARIANCE = 0.9, 1e3  # as good as no knowledge of the first band
_PIN_CONTRAST = 3e5  # stiff enough to hold a pinned emissivity within 1e-5 of its bound
_PIN_ROUNDS = 40


@lane_step
def solve_emissivity(model: Model, rows: BandRows, small: SmallRows, bounded: bool) -> None:
    """Emissivity and residual at `small.trial`; within [0, 1], by an active set, if `bounded`."""
    for attempt in range(_PIN_ROUNDS):
        look_through_air(model, rows, small)
        last = _sweep_forward(model, rows, 1.0 / small.trial[TEMPERATURE], bounded)
        _sweep_backward(model, rows, small, last, bounded)
        if not bounded or attempt == _PIN_ROUNDS - 1 or not _move_pins(model, rows):
            return


@lane_step
def _sweep_forward(model: Model, rows: BandRows, coldness: Lanes, bounded: bool) -> Lanes:
    spectra = model.spectra
    mean, variance = splat(_FIRST_GUESS), splat(_FIRST_VARIANCE)
    for band in range(model.padded):
        tau = exp2(rows.tau[band]) * rows.weight[band]
        black, warming = black_body(
            spectra.planck_scale[band], spectra.planck_exponent[band], coldness
        )
        rows.tau[band], rows.warming[band] = tau, tau * warming
        rows.contrast[band] = tau * (black - rows.sky[band])
    for band in range(model.padded):
        contrast = rows.contrast[band]
        target = rows.excess[band] - rows.tau[band] * (rows.sky[band] - spectra.air[band])
        innovation = target - contrast * mean
        spread = contrast * variance
        trust = 1.0 / (1.0 + contrast * contrast * variance)
        mean += spread * trust * innovation
        rows.spread[band], rows.trust[band], rows.innovation[band] = spread, trust, innovation
        if bounded:
            variance *= trust
            contrast = _PIN_CONTRAST * abs(rows.pin[band])
            innovation = contrast * (greater(rows.pin[band], 0.0) - mean)
            spread = contrast * variance
            trust = 1.0 / (1.0 + contrast * spread)
            mean += spread * trust * innovation
            rows.pin_spread[band], rows.pin_trust[band] = spread, trust
            rows.pin_innovation[band] = innovation
        variance = variance * trust + spectra.wander[band]
    return mean


@lane_step
def _sweep_backward(
    model: Model, rows: BandRows, small: SmallRows, emissivity: Lanes, bounded: bool
) -> None:
    spectra = model.spectra
    pull = splat(0.0)  # of the later bands on this band's emissivity
    highest, lowest, total, squares = splat(1.0), splat(0.0), splat(0.0), splat(0.0)
    for band in range(model.padded - 1, -1, -1):
        emissivity -= spectra.wander[band] * pull
        if bounded:
            strain = rows.pin_innovation[band] - rows.pin_spread[band] * pull
            force = _PIN_CONTRAST * abs(rows.pin[band]) * rows.pin_trust[band] * strain
            pull += force
            rows.pin_force[band] = force
        residual = rows.trust[band] * (rows.innovation[band] - rows.spread[band] * pull)
        pull += rows.contrast[band] * residual
        rows.emissivity[band], rows.residual[band] = emissivity, residual
        highest, lowest = greater(emissivity, highest), lesser(emissivity, lowest)
        total += emissivity
        unweighted = residual * spectra.noise_share[band]
        squares += unweighted * unweighted
    small.found[EMISSIVITY_OVERSHOOT] = greater(highest - 1.0, -lowest)
    small.found[MEAN_EMISSIVITY] = total / model.padded
    small.found[RESIDUAL] = sqrt(squares / small.best[USABLE_BANDS])


@lane_step
def _move_pins(model: Model, rows: BandRows) -> bool:
    """Pin what has left [0, 1] and free what pulls inward. Says whether anything changed."""
    changes = splat(0.0)
    for band in range(model.bands):
        pin, emissivity = rows.pin[band], rows.emissivity[band]
        outside = where(emissivity > 1.00001, 1.0, where(emissivity < -0.00001, -1.0, 0.0))
        moved = where(pin == 0.0, outside, where(pin * rows.pin_force[band] < 0.0, pin, 0.0))
        changes += abs(moved - pin)
        rows.pin[band] = moved
    return any_lane(changes > 0.0)


@lane_step
def gather_gram(model: Model, rows: BandRows, small: SmallRows, bounded: bool) -> None:
    """The lower triangle of WᵀW into `small.gram`.

    W has the whitened columns of range, temperature, each sky shape and, last, the data. So the
    last row holds the gradient and then the misfit plus roughness, and the rest is the metric.
    """
    data = SKY + model.shapes
    columns = data + 1
    coldness = 1.0 / small.trial[TEMPERATURE]
    per_kelvin = LN2 * coldness * coldness
    predicted, whitened = small.predicted, small.whitened
    pinned = skip(whitened, columns * CHUNK)
    for entry in range(columns * columns):
        small.gram[entry] = splat(0.0)
    for column in range(data):
        predicted[column] = splat(0.0)

    for first in range(0, model.padded, CHUNK):
        for offset in range(CHUNK):
            band = first + offset
            out = skip(whitened, offset)
            scale = sqrt(rows.trust[band])
            contrast, gain = scale * rows.contrast[band], scale * rows.spread[band]
            emissivity = rows.emissivity[band]
            mirror = scale * (rows.tau[band] - rows.tau[band] * emissivity)
            fitted = scale * LN2 * (rows.excess[band] - rows.residual[band])
            by_range = fitted * rows.tau_slope[band] + mirror * rows.sky_slope[band]
            by_temperature = scale * per_kelvin * emissivity * rows.warming[band]
            _whiten(by_range, 0, contrast, gain, predicted, out)
            _whiten(by_temperature, 1, contrast, gain, predicted, out)
            for shape in range(model.shapes):
                by_shape = mirror * model.sky_shapes[shape * model.padded + band]
                _whiten(by_shape, SKY + shape, contrast, gain, predicted, out)
            out[data * CHUNK] = scale * rows.innovation[band]
            if bounded:
                out = skip(pinned, offset)
                scale = sqrt(rows.pin_trust[band])
                contrast = scale * _PIN_CONTRAST * abs(rows.pin[band])
                gain = scale * rows.pin_spread[band]
                for column in range(data):
                    _whiten(splat(0.0), column, contrast, gain, predicted, out)
                out[data * CHUNK] = scale * rows.pin_innovation[band]
        _add_products(whitened, columns, small.gram)
        if bounded:
            _add_products(pinned, columns, small.gram)


@lane_step
def _whiten(
    value: Lanes, column: int, contrast: Lanes, gain: Lanes, predicted: Rows, out: Rows
) -> None:
    surprise = value - contrast * predicted[column]
    predicted[column] += gain * surprise
    out[column * CHUNK] = surprise


@lane_step
def _add_products(whitened: Rows, columns: int, gram: Rows) -> None:
    own = local_rows(CHUNK)
    for row in range(columns):
        for offset in range(CHUNK):
            own[offset] = whitened[row * CHUNK + offset]
        for column in range(row + 1):
            total = gram[row * columns + column]
            for offset in range(CHUNK):
                total += own[offset] * whitened[column * CHUNK + offset]
            gram[row * columns + column] = total

"""The surfaces behind the scene's spectra, linearised with their emissivities projected out.

The forward model and the estimating equations are the hyperspectral estimator's. Two things are
added: a spectrum may see more or less cloud than the scene does, and it may be sky.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastrange.atmosphere.bands import BandAtmosphere
from fastrange.methods.scene.bounded import bounded_step
from fastrange.methods.scene.illumination import Illumination
from fastrange.methods.scene.projector import Projector, usual_roughness
from fastrange.methods.scene.surface_prior import (
    CLOUD,
    FEATURES,
    RANGE,
    SKY_WEIGHTS,
    TEMPERATURE,
    guess_temperature,
    make_sky,
    surface_prior,
)
from fastrange.radiometry import planck_with_slope

_LONGEST_STEP_M, _LONGEST_STEP_K = 150.0, 4.0
_FIRST_MISFIT, _MODEL_MISFIT, _SKY_MISFIT_SHARE = 3.0, 0.1, 0.003  # microflicks; of the signal
_OUTLIER = 5.0  # deviations, at which a band's weight is halved
_RESIDUAL_SHARE = 0.87  # of the noise's variance: the emissivity takes up the rest
_USUAL_ROUGHNESS_SAY, _ROUGHNESS_RANGE = 3.0, (0.02, 50.0)
_FAINT_CONTRAST, _TOLERATED_MISFIT = 80.0, 4.0  # microflicks; times the typical variance
_LEAST_EMISSIVITY, _EMISSIVITY_SLACK = 0.05, 0.04


@dataclass(frozen=True, eq=False)
class Light:
    """The model at the present state, with a smoothed emissivity. All are (spectrum, band)."""

    transmittance: np.ndarray
    emissivity: np.ndarray
    excess: np.ndarray  # radiance − B(T_air)
    reflecting: np.ndarray  # τ·(1 − ε)


class Surfaces:
    """`spectra` (spectrum, band) may hold NaN; `variance` is that of their noise.

    `linearise` leaves each spectrum's normal equations in `metric` and `pull`: first for its own
    unknowns, with their prior, and then for the scene's. If it is asked for, `left` (spectrum,
    unknown, band) is the weighted part of the slopes that no emissivity can imitate.
    """

    def __init__(self, spectra: np.ndarray, variance: np.ndarray, air: BandAtmosphere) -> None:
        self.spectra, self.is_sky = spectra, np.zeros(len(spectra), bool)
        self._variance = np.where(np.isfinite(spectra), variance + _MODEL_MISFIT**2, np.inf)
        self.weights = 1 / (self._variance + _FIRST_MISFIT**2)
        self.roughness = np.ones(len(spectra))  # of each emissivity, against the usual one
        self._usual, self._illumination = usual_roughness(air.wavelength_um), Illumination(air)
        self._guesses = guess_temperature(spectra, air)
        self.prior = surface_prior(self._guesses, air)
        self.common = np.zeros(self.prior.mean.shape[1])  # how all surfaces depart from that prior
        self.state = self.prior.mean.copy()
        self.state[:, TEMPERATURE] += self._guesses[:, 1] / 2

    def keep(self, chosen: np.ndarray) -> None:
        for name in ("spectra", "is_sky", "_variance", "weights", "roughness", "_guesses", "state"):
            setattr(self, name, getattr(self, name)[chosen])
        self.prior = self.prior[chosen]

    def renew_priors(self, air: BandAtmosphere, is_sky: np.ndarray) -> None:
        self.prior = prior = surface_prior(self._guesses, air)
        prior.mean[~is_sky] += self.common
        for spectrum in np.flatnonzero(is_sky):
            make_sky(prior, int(spectrum), self.state[spectrum, SKY_WEIGHTS], air)
        changed, self.is_sky = is_sky != self.is_sky, is_sky
        self.state[changed] = prior.mean[changed]
        self.state = np.clip(self.state, prior.lower, prior.upper)

    @property
    def ignore_cover(self) -> np.ndarray:
        """Sky that is wholly clear or wholly cloud stays so, whatever the scene's cover does."""
        on_bound = (self.state <= self.prior.lower) | (self.state >= self.prior.upper)
        return self.is_sky & on_bound[:, CLOUD]

    @property
    def trust(self) -> np.ndarray:
        """From 1 down to 0 for a surface that the model fits far worse than it does the others, or
        that is hardly brighter than what it reflects, as a cold one under cloud is."""
        contrast = np.maximum(self._contrast.mean(axis=1), 0) ** 2
        fits = np.minimum(_TOLERATED_MISFIT * np.median(self._misfit) / self._misfit, 1)
        return fits * contrast / (contrast + _FAINT_CONTRAST**2)

    def settle(self, air: BandAtmosphere, steps: int) -> None:
        """Gauss–Newton steps of each surface, in an atmosphere that stays as it is."""
        for _ in range(steps):
            self.linearise(air)
            self.advance()

    def advance(self, taken: np.ndarray | float = 0.0) -> None:
        """Take each surface's step. The scene's own step has `taken` that much of the pull."""
        own = self.state.shape[1]
        room = self.prior.lower - self.state, self.prior.upper - self.state
        step = bounded_step(self.metric[:, :own, :own], self.pull[:, :own] - taken, *room)
        step[:, FEATURES] = 0
        longest = np.abs(step[:, [TEMPERATURE, RANGE]]) / [_LONGEST_STEP_K, _LONGEST_STEP_M]
        self.state = self.state + step / np.maximum(longest.max(axis=1, keepdims=True), 1)

    def linearise(
        self,
        air: BandAtmosphere,
        scene_slopes: Callable[[Light], np.ndarray] | None = None,
        *,
        reweigh: bool = False,
        with_left: bool = False,
    ) -> None:
        """`scene_slopes` gives ∂radiance/∂unknown (spectrum, unknown, band) of the scene's."""
        if air is not self._illumination.air:
            self._illumination = Illumination(air)
        state, glow = self.state, self._illumination.glow
        lit = self._illumination(state[:, RANGE], state[:, SKY_WEIGHTS], state[:, CLOUD])
        kelvin, tau = state[:, TEMPERATURE, None].astype(np.float32), lit.transmittance
        black, warming = planck_with_slope(air.wavelength_um.astype(np.float32), kelvin)
        self._contrast = tau * (black - glow - lit.incident)
        self._contrast[self.is_sky] = 0
        mirrored = tau * lit.incident
        target = np.where(self.weights > 0, self.spectra - glow - mirrored, 0)
        whitened_target, emissivity = self._fit_emissivity(target)
        if reweigh:
            self._reweigh(emissivity, mirrored)
            whitened_target, emissivity = self._fit_emissivity(target)
        emissivity = emissivity @ self._usual.blur
        excess, reflecting = mirrored + self._contrast * emissivity, tau * (1 - emissivity)
        self.light = Light(tau, emissivity, excess, reflecting)

        own, more = state.shape[1], scene_slopes(self.light) if scene_slopes else None
        count = own + (0 if more is None else more.shape[1])
        slopes = np.empty((len(state), count, glow.size), np.float32)
        slopes[:, RANGE] = reflecting * lit.incident_slope - excess * lit.depth_slope
        slopes[:, TEMPERATURE] = tau * emissivity * warming
        slopes[:, CLOUD] = reflecting * lit.cloud
        slopes[:, FEATURES] = self._contrast * (emissivity - emissivity.mean(axis=1, keepdims=True))
        np.multiply(lit.deficit, reflecting[:, None], out=slopes[:, SKY_WEIGHTS.start : own])
        if more is not None:
            slopes[:, own:] = more
        projected = self.projector(slopes, parts=1 + with_left)
        self.left = projected[1] if with_left else None
        whitened = projected[0].astype(float)  # the surfaces' unknowns cancel most of these sums
        self.metric = whitened @ whitened.transpose(0, 2, 1)
        self.pull = (whitened @ whitened_target.astype(float)[..., None])[..., 0]
        self.metric[:, :own, :own] += self.prior.precision
        self.pull[:, :own] -= self.prior_pull
        self._keep_emissive(slopes)

    def _keep_emissive(self, slopes: np.ndarray) -> None:
        """A sky that only a negative emissivity could reflect is evidence against that sky."""
        lacking = np.maximum(_LEAST_EMISSIVITY - self.light.emissivity.mean(axis=1), 0)
        low = np.flatnonzero((lacking > 0) & ~self.is_sky)
        if low.size == 0:
            return
        share = self.weights[low] * self._contrast[low]
        share /= np.sum(share * self._contrast[low], axis=1, keepdims=True) + 1e-9
        rise = -(slopes[low] @ share[..., None])[..., 0] / _EMISSIVITY_SLACK
        self.metric[low] += rise[:, :, None] * rise[:, None, :]
        self.pull[low] += rise * lacking[low, None] / _EMISSIVITY_SLACK

    @property
    def prior_pull(self) -> np.ndarray:
        return (self.prior.precision @ (self.state - self.prior.mean)[..., None])[..., 0]

    def _fit_emissivity(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened target and its best emissivity."""
        # A rougher emissivity does what the usual one would with more contrast.
        scale = np.sqrt(self.roughness, dtype=np.float32)[:, None]
        self.projector = Projector(self._usual, self._contrast * scale, self.weights)
        whitened, left, emissivity = self.projector(target[:, None], parts=3)[:, :, 0]
        self.residual = np.divide(left, self.weights, out=0 * self.weights, where=self.weights > 0)
        return whitened, emissivity * scale

    def _reweigh(self, emissivity: np.ndarray, mirrored: np.ndarray) -> None:
        """Weigh each spectrum by its own misfit and roughness, and discount its stray bands."""
        energy, freedom = self._usual.energy(emissivity), self.projector.freedom
        found = (energy + _USUAL_ROUGHNESS_SAY) / (freedom + _USUAL_ROUGHNESS_SAY)
        self.roughness = np.clip(found, *_ROUGHNESS_RANGE)

        squares = self.residual**2
        expected = self._variance + (_SKY_MISFIT_SHARE * mirrored * self.is_sky[:, None]) ** 2
        ratio = squares / expected
        capped = np.minimum(ratio, 4 * _OUTLIER**2 * np.median(ratio, axis=1, keepdims=True))
        scale = np.maximum(capped.mean(axis=1, keepdims=True) / _RESIDUAL_SHARE, 1)
        self._misfit = scale[:, 0] * np.median(expected, axis=1)
        self.weights = 1 / (scale * expected + squares / _OUTLIER**2)

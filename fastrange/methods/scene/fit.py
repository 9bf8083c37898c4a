"""Optimal estimation of a scene's air, sky and sensor from a few of its own spectra.

Every unknown has a prior, and none is accepted or rejected by a threshold. Gauss–Newton steps move
the scene's unknowns and all surfaces together. Each band's own gain follows the named unknowns in
every vector and matrix here.
"""

from dataclasses import dataclass, replace

import numpy as np

from fastrange.atmosphere.bands import SLOPE_NODES_M, BandAtmosphere, node_weights
from fastrange.methods.scene.bounded import bounded_step
from fastrange.methods.scene.calibration import smooth_gain
from fastrange.methods.scene.faults import by_row, correct_faults
from fastrange.methods.scene.inverse import scaled_inverse
from fastrange.methods.scene.known_ranges import Anchors, weigh_anchors
from fastrange.methods.scene.model import SceneModel
from fastrange.methods.scene.prior import Prior
from fastrange.methods.scene.reduction import Reduced, reduce_to_scene
from fastrange.methods.scene.sky_spectra import find_sky_spectra
from fastrange.methods.scene.slopes import SceneSlopes, scene_slopes
from fastrange.methods.scene.spectra import Spectra, wanted_spectra
from fastrange.methods.scene.state import LEAST_ERRORS, Values
from fastrange.methods.scene.surface_prior import RANGE
from fastrange.methods.scene.surfaces import Light, Surfaces
from fastrange.methods.screening import Screening

_MOST_ROUNDS, _BOLD_ROUNDS = 12, 5  # later steps are shortened, which ends any swinging
# A step's squared length, in posterior deviations. There are over thirty unknowns.
_ARRIVED, _ROUGHLY_ARRIVED, _UNSETTLED, _FAR = 2.0, 10.0, 10.0, 100.0
_WIDER = 1.1  # while a prior grows by this factor, the fit has not arrived
_EVIDENT = 3.0  # posterior deviations
_LONGEST_STEP = 1.5  # prior deviations
# Surfaces of one scene share emissivity features and the model's faults, so many of them say less
# than their number suggests. Sky spectra share all their faults.
_FULL_SAY_SPECTRA, _SKY_SAY = 16, 0.03
_SKY_LIKE_M, _SKY_LIKE_EMISSIVITY = 300.0, 0.15
FIRST_RIPPLE, _LEAST_RIPPLE, _MOST_RIPPLE = 5e-4, 3e-5, 0.02


@dataclass(frozen=True, eq=False)
class Posterior:
    prior: Prior
    values: dict[str, float]  # of every unknown, fitted or held
    ripple: np.ndarray  # (band,)
    covariance: np.ndarray
    information: np.ndarray  # that the scene adds to the prior
    pull: np.ndarray  # of the scene, at `values`
    residual: np.ndarray  # (band,) mean over the surfaces
    atmosphere: BandAtmosphere  # before the last step
    slopes: SceneSlopes
    anchors: Anchors | None

    @property
    def names(self) -> tuple[str, ...]:
        return self.prior.names

    @property
    def errors(self) -> dict[str, float]:
        formal = zip(self.names, np.sqrt(np.diag(self.covariance)).tolist(), strict=False)
        return {name: max(error, LEAST_ERRORS.get(name, 0.0)) for name, error in formal}


def fit_scene(
    model: SceneModel,
    prior: Prior,
    start: Values,
    spectra: Spectra,
    variance: np.ndarray,
    anchors: Anchors | None = None,
    *,
    roughly: bool = False,
) -> Posterior:
    """`variance` (spectrum, band) is that of the noise. `anchors` know some spectra's ranges.

    `roughly` serves a closed form, whose own errors dwarf what the last steps would change.
    """
    fit = _Fit(model, prior, dict(start), spectra, variance, anchors)
    for _ in range(_MOST_ROUNDS):
        if fit.step() < (_ROUGHLY_ARRIVED if roughly else _ARRIVED):
            break
    return fit.posterior()


class _Fit:
    # Of the last step: the scene's own normal equations, and the named unknowns' precision.
    information: np.ndarray
    pull: np.ndarray
    precision: np.ndarray

    def __init__(
        self,
        model: SceneModel,
        prior: Prior,
        values: dict[str, float],
        spectra: Spectra,
        variance: np.ndarray,
        anchors: Anchors | None,
    ) -> None:
        self.model, self.prior, self.values = model, prior, values
        self.spectra, self.anchors, self.names = spectra, anchors, prior.names
        self.ripple, self.ripple_std = prior.ripple.copy(), FIRST_RIPPLE
        self.covariance, self.rounds, self.length = prior.covariance, 0, 0.0
        self.slopes = scene_slopes(model, self.names, values, None)
        self.atmosphere = self._atmosphere()
        self.surfaces = Surfaces(self._corrected(), variance, self.atmosphere)
        self.surfaces.settle(self.atmosphere, steps=3)

    def step(self) -> float:
        """Take one step, and return its squared length."""
        surfaces, named = self.surfaces, len(self.names)
        if self.rounds:
            self.slopes = scene_slopes(self.model, self.names, self.values, self.slopes)
            self.atmosphere, corrected = self._atmosphere(), self._corrected()
            # A correction can take a nearly dead band below zero, where it would count as missing.
            surfaces.spectra = np.where(np.isnan(corrected), surfaces.spectra, corrected)
        air, is_sky = self.atmosphere, self._find_sky()
        changed = (is_sky != surfaces.is_sky).any()
        surfaces.renew_priors(air, is_sky)
        surfaces.settle(air, steps=int(changed) + (self.length > _FAR))
        surfaces.linearise(
            air, self._radiance_slopes, reweigh=True, with_left=self.prior.fits_ripple
        )
        radiance = surfaces.light.excess + air.air_radiance
        reduced = reduce_to_scene(
            surfaces, self._say(), radiance if self.prior.fits_ripple else None
        )
        step = self._solve(reduced) / max(1, 1 + (self.rounds - _BOLD_ROUNDS) / 2)
        reduced.move(surfaces, step)

        now = np.array([self.values[name] for name in self.names]) + step[:named]
        now = np.clip(now, self.prior.lower, self.prior.upper)
        self.values |= dict(zip(self.names, now.tolist(), strict=True))
        variance = np.diag(self.covariance)
        before, self.prior = self.prior, self.prior.widened(now, variance)
        widening = np.any(np.diag(self.prior.covariance) > _WIDER * np.diag(before.covariance))
        if self.prior.fits_ripple:
            self.ripple = self.ripple + step[named:]
            self.ripple_std = estimate_ripple_std(self.ripple, variance[named:], self.ripple_std)
        self.pull, self.rounds = self.pull - self.information @ step, self.rounds + 1
        self.length = float(step[:named] @ self.precision @ step[:named])
        return max(self.length, _FAR * widening)

    def posterior(self) -> Posterior:
        surfaces = self.surfaces
        weights = surfaces.weights * (~surfaces.is_sky | surfaces.is_sky.all())[:, None]
        residual = np.sum(weights * surfaces.residual, axis=0) / (weights.sum(axis=0) + 1e-30)
        return Posterior(
            prior=self.prior,
            values=self.values,
            ripple=self.ripple,
            covariance=self.covariance,
            information=self.information,
            pull=self.pull,
            residual=residual,
            atmosphere=self.atmosphere,
            slopes=self.slopes,
            anchors=self.anchors,
        )

    def _radiance_slopes(self, light: Light) -> np.ndarray:
        slopes = self.slopes(self.atmosphere, light, self.surfaces.state, self._shares)
        if "cloud_cover" in self.names:
            slopes[self.surfaces.ignore_cover, self.names.index("cloud_cover")] = 0
        return slopes

    def _solve(self, reduced: Reduced) -> np.ndarray:
        prior, named = self.prior, len(self.names)
        now = np.array([self.values[name] for name in self.names])
        bands = reduced.pull.size - named
        precision = np.zeros_like(reduced.information)
        precision[:named, :named] = np.linalg.inv(prior.covariance)
        precision[named:, named:] = np.eye(bands) / self.ripple_std**2
        prior_pull = precision @ np.append(
            prior.centre(now) - now, (prior.ripple - self.ripple)[:bands]
        )
        self.information, self.pull = reduced.information, reduced.pull
        scale = np.diag(precision) ** -0.5
        self.covariance = scaled_inverse(self.information + precision, scale)
        if self.anchors is not None:
            self.anchors, information, pull = weigh_anchors(
                self.anchors, reduced, self.covariance, self.covariance @ (self.pull + prior_pull)
            )
            self.information, self.pull = self.information + information, self.pull + pull
            self.covariance = scaled_inverse(self.information + precision, scale)

        free = self.covariance @ (self.pull + prior_pull)
        self.precision = scaled_inverse(self.covariance[:named, :named], 1 / scale[:named])
        room = prior.lower - now, prior.upper - now
        if "cloud_cover" in self.names and not 0 < self.length < _UNSETTLED:
            # Cloud would soak up whatever else is still wrong, and stay. So it waits its turn.
            cover = self.names.index("cloud_cover")
            if abs(free[cover]) < _EVIDENT * np.sqrt(self.covariance[cover, cover]):
                room[0][cover] = room[1][cover] = 0
        step = bounded_step(self.precision, self.precision @ free[:named], *room)
        step = free + self.covariance[:, :named] @ (self.precision @ (step - free[:named]))
        return step / max(1.0, np.abs(step[:named] / prior.step_scale).max() / _LONGEST_STEP)

    @property
    def _shares(self) -> dict[str, np.ndarray]:
        return by_row(self.spectra.height, self.spectra.height_squared)

    def _find_sky(self) -> np.ndarray:
        """Taken for a surface, sky runs away in range or turns into a perfect mirror.

        Only sky at the top of the image takes part. Lower down it might be a far surface, and is
        dropped at the start along with the spare spectra.
        """
        surfaces, spectra, named = self.surfaces, self.spectra, len(self.names)
        odd = surfaces.state[:, RANGE] > _SKY_LIKE_M
        odd |= surfaces.light.emissivity.mean(axis=1) < _SKY_LIKE_EMISSIVITY
        odd &= surfaces.is_sky | (spectra.height >= np.median(spectra.height))
        known = self.covariance[:named, :named]
        is_sky = find_sky_spectra(surfaces.spectra, odd, self.atmosphere, self.slopes, known)
        is_sky |= surfaces.is_sky & spectra.at_top  # a real sky may defy the model, and stay sky
        is_anchor = np.zeros(len(spectra), bool)
        if self.anchors is not None:
            is_anchor[len(spectra) - len(self.anchors.points) :] = True
            self.anchors = replace(self.anchors, on_sky=is_sky[is_anchor])
        if self.rounds:
            return is_sky
        useful = ~is_sky | spectra.at_top | is_sky.all()
        kept = is_anchor | useful & (np.cumsum(useful) <= wanted_spectra(spectra.radiance.shape[1]))
        self.spectra = spectra[kept]
        surfaces.keep(kept)
        return is_sky[kept]

    def _say(self) -> np.ndarray:
        sky = self.surfaces.is_sky
        trust = self.surfaces.trust
        surface_say = trust * _FULL_SAY_SPECTRA / max(trust.sum(), _FULL_SAY_SPECTRA)
        sure = sky & self.spectra.at_top
        sky_say = max(_SKY_SAY, 1 / (1 + np.sum(~sky))) / max(sure.sum(), 1)
        return np.where(sky, sky_say * sure, surface_say)

    def _corrected(self) -> np.ndarray:
        listed_um, every = self.model.listed_um, np.arange(self.model.listed_um.size)
        gain = 1 + smooth_gain(listed_um, self.values) + self.ripple
        faults = correct_faults(
            self.values, listed_um, gain, self._shares, wanted=every, usable=every
        )
        radiance = self.spectra.radiance
        return Screening(faults)(radiance[:, None], np.arange(len(radiance)))[0][:, 0].astype(float)

    def _atmosphere(self) -> BandAtmosphere:
        atmosphere = self.model.atmosphere(self.values)
        if "cloud_cover" not in self.names:
            return atmosphere
        weights = node_weights(SLOPE_NODES_M, atmosphere.range_nodes_m)
        contrast = np.tensordot(weights, self.slopes.by_name["cloud_cover"].deficit, axes=1)
        cover = self.values["cloud_cover"]
        return replace(atmosphere, cloud_cover=cover, cloud_contrast=contrast.transpose(0, 2, 1))


def estimate_ripple_std(ripple: np.ndarray, variance: np.ndarray, prior_std: float) -> float:
    """MacKay's update: the bands' own gains are as large as the data show them to be."""
    determined = max(np.sum(1 - variance / prior_std**2), 1.0)
    return float(np.clip(np.sqrt(ripple @ ripple / determined), _LEAST_RIPPLE, _MOST_RIPPLE))

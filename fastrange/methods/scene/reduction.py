"""Eliminate the surfaces from the normal equations, which leaves those of the scene alone."""

from dataclasses import dataclass

import numpy as np

from fastrange.methods.scene.surface_prior import CLOUD, FEATURES, RANGE
from fastrange.methods.scene.surfaces import Surfaces

_HELD = 1e14


@dataclass(frozen=True, eq=False)
class Reduced:
    information: np.ndarray  # (unknown, unknown)
    pull: np.ndarray  # (unknown,)
    range_slopes: np.ndarray  # (spectrum, unknown): how far each range falls per unit
    range_m: np.ndarray  # (spectrum,) after the surface's own next step
    range_variance: np.ndarray  # (spectrum,) in a known scene
    cross: np.ndarray  # (spectrum, own unknown, unknown and then common departure)
    common_moves: np.ndarray  # (own unknown, unknown + 1): per unit of each, and by themselves

    def move(self, surfaces: Surfaces, scene_step: np.ndarray) -> None:
        """Move the surfaces to where they belong after that step of the scene's unknowns."""
        common_step = self.common_moves @ np.append(scene_step, 1)
        surfaces.common = surfaces.common + common_step
        surfaces.advance(self.cross @ np.append(scene_step, common_step))


def reduce_to_scene(surfaces: Surfaces, say: np.ndarray, ripple: np.ndarray | None) -> Reduced:
    """The Schur complement, in which `say` (spectrum,) weighs the linearised `surfaces`.

    With `ripple` (spectrum, band), which is ∂radiance/∂gain, each band's own gain follows the
    scene's other unknowns, and `left` is needed. What the surfaces' prior gets wrong for all of
    them alike is one more set of unknowns, and is eliminated too, so that the air gets no blame.
    """
    state, prior, own = surfaces.state, surfaces.prior, surfaces.state.shape[1]
    named = surfaces.pull.shape[1] - own
    scene = named + (0 if ripple is None else ripple.shape[1])
    information, pull = np.zeros((scene + own, scene + own)), np.empty(scene + own)
    cross = np.empty((len(state), own, scene + own))
    cross[..., :named] = surfaces.metric[:, :own, own:]
    information[:named, :named] = np.tensordot(say, surfaces.metric, axes=1)[own:, own:]
    pull[:named] = say @ surfaces.pull[:, own:]
    if ripple is not None:
        assert surfaces.left is not None
        gains, weighted = slice(named, scene), say[:, None] * ripple
        np.multiply(ripple[:, None], surfaces.left[:, :own], out=cross[..., gains])
        between = np.einsum("sb,sub->bu", weighted.astype(np.float32), surfaces.left[:, own:])
        information[gains, :named], information[:named, gains] = between, between.T
        information[gains, gains] = surfaces.projector.band_information(
            np.sqrt(say)[:, None] * ripple
        )
        pull[gains] = np.sum(weighted * surfaces.weights * surfaces.residual, axis=0)
    is_surface = ~surfaces.is_sky
    common_precision = prior.precision[np.argmax(is_surface)].copy()
    common_precision[[RANGE, CLOUD, FEATURES], [RANGE, CLOUD, FEATURES]] = _HELD
    cross[..., scene:] = -prior.precision * is_surface[:, None, None]
    information[scene:, scene:] = common_precision - np.tensordot(say, cross[..., scene:], axes=1)
    pull[scene:] = (say * is_surface) @ surfaces.prior_pull - common_precision @ surfaces.common

    own_pull = surfaces.pull[:, :own]
    held = (state <= prior.lower) & (own_pull <= 0) | (state >= prior.upper) & (own_pull >= 0)
    held[:, RANGE] = surfaces.is_sky  # a range on its bound is no surer for that
    metric = surfaces.metric[:, :own, :own] + _HELD * held[..., None] * np.eye(own)
    root = np.linalg.inv(np.linalg.cholesky(metric))
    to_range, own_step = root[:, :, RANGE], (root @ own_pull[..., None])[..., 0]
    mimicked = ((np.sqrt(say)[:, None, None] * root) @ cross).reshape(-1, scene + own)
    information -= mimicked.T @ mimicked
    pull -= (np.sqrt(say)[:, None] * own_step).ravel() @ mimicked

    between = information[scene:, :scene]
    moves = np.linalg.solve(information[scene:, scene:], np.column_stack([-between, pull[scene:]]))
    return Reduced(
        information=information[:scene, :scene] + between.T @ moves[:, :-1],
        pull=pull[:scene] - between.T @ moves[:, -1],
        range_slopes=(to_range[:, None] @ root @ cross)[:, 0, :scene],
        range_m=state[:, RANGE] + np.sum(to_range * own_step, axis=1),
        range_variance=np.sum(to_range**2, axis=1),
        cross=cross,
        common_moves=moves,
    )

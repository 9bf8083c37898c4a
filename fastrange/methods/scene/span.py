"""How much of the spectrum is surveyed and fitted.

A closed form uses no band beyond the ozone band. Once the sensor is known, the bands up to there
tell it all that it needs of the air, and they are a third of a cube.
"""

from fastrange.methods.conditions import Conditions
from fastrange.methods.options import MethodOptions
from fastrange.methods.scene.calibration import Calibration, centroids_um
from fastrange.methods.scene.model import SceneModel
from fastrange.methods.scene.prior import given_weather
from fastrange.methods.scene.reuse import without_partial_air

_MARGIN_UM = 0.25  # for the neighbours that tell a band's noise and undo its smile
_FEWEST_BANDS = 64


def bands_to_survey(
    model: SceneModel,
    conditions: Conditions,
    options: MethodOptions,
    stored: Calibration | None,
    anchored: bool,
) -> int:
    """How many of the cube's first bands."""
    every = model.listed_um.size
    if stored is None or model.tables is not None or options.method == "hyperspectral":
        return every
    if anchored or conditions.calibrate is False or conditions.air_temperature == "auto":
        return every
    repeats = without_partial_air(stored).weather == given_weather(conditions, model)
    if repeats and not stored.fitted_up_to_um:  # the earlier result, to the last digit
        return every
    longest_um = max(*options.water_bands, *options.ozone_bands, *MethodOptions.ozone_bands)
    needed = centroids_um(model.listed_um, stored.values()) <= longest_um + _MARGIN_UM
    return min(max(int(needed.sum()), _FEWEST_BANDS), every)

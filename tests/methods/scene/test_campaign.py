"""Many cubes' evidence on one sensor, merged."""

from dataclasses import replace

import numpy as np
import pytest

from fastrange.atmosphere.weather import Weather
from fastrange.errors import FastrangeError
from fastrange.methods.conditions import Conditions
from fastrange.methods.scene.calibration import Calibration
from fastrange.methods.scene.campaign import SensorEvidence, combine_evidence, sensor_evidence
from fastrange.methods.scene.state import SENSOR, names_of
from tests.methods.scene.patchwork import LISTED_UM, TRUE_UM, image_of, patchwork, settle

NAMES, BANDS_UM = names_of(SENSOR), np.array([8.0, 9.0, 10.0])
WEATHERS = [Weather(280, 80), Weather(290, 60), Weather(300, 40)]
RIPPLE = np.random.default_rng(0).normal(0, 1e-3, LISTED_UM.size)


def saying(name, value, error, linearised_at=0.0):
    """Evidence that measures one unknown."""
    usual = Calibration(fwhm_um=0.04).values()
    values = np.append([usual[each] for each in NAMES], 0 * BANDS_UM)
    unit = np.eye(values.size)[NAMES.index(name)]
    information, pull = np.outer(unit, unit) / error**2, unit * (value - linearised_at) / error**2
    return SensorEvidence(BANDS_UM, 100, values + unit * linearised_at, information, pull, {})


def test_measurements_merge_by_their_precisions_wherever_each_was_linearised():
    found = combine_evidence(
        [saying("gain_0", 0.002, 0.001, 0.005), saying("gain_0", 0.006, 0.002, -0.001)]
    )
    weights = np.array([0.001, 0.002, 0.003]) ** -2  # the last is the prior's, about 0
    assert found.state["gain_0"] == pytest.approx(np.average([0.002, 0.006, 0], weights=weights))
    assert found.fitted["gain_0"] == pytest.approx(weights.sum() ** -0.5)
    assert Calibration.from_dict(found.as_dict()) == found and not found.weather


def test_certainty_stops_growing_with_the_number_of_cubes():
    one = saying("gain_0", 0.002, 0.002)
    few, many, more = (combine_evidence([one] * n).fitted["gain_0"] for n in (4, 20, 60))
    assert few > many == pytest.approx(more)


def test_smile_needs_the_same_rows():
    one = saying("smile_um", 0.004, 0.0001)
    assert combine_evidence([one, one]).state["smile_um"] == pytest.approx(0.004, rel=0.01)
    assert "smile_um" not in combine_evidence([one, replace(one, rows=50)]).state


def test_two_sensors_are_refused():
    one = saying("shift_um", 0, 0.001)
    for bands_um in (BANDS_UM + 0.01, BANDS_UM[:2]):
        with pytest.raises(FastrangeError, match="same bands"):
            combine_evidence([one, replace(one, listed_um=bands_um)])
    with pytest.raises(FastrangeError, match="the sensor changed"):
        combine_evidence([one, saying("shift_um", 0.05, 0.001, 0.05)])


@pytest.mark.slow
def test_three_cubes_know_the_sensor_better_than_any_one():
    evidence, alone = [], []
    for seed, weather in enumerate(WEATHERS):
        cube = patchwork(weather, TRUE_UM, patches=12, seed=seed)[0] * (1 + RIPPLE).astype("f4")
        cube[..., 40 + seed] = np.nan  # so that each fits other bands
        air = {"air_temperature": weather.air_temperature_k, "humidity": weather.humidity_percent}
        evidence.append(sensor_evidence(image_of(cube), Conditions(**air)))
        alone.append(settle(cube, weather)[1])
    merged = combine_evidence(evidence)
    assert np.abs(merged.correct(LISTED_UM) - TRUE_UM).max() < 5e-4
    misses = [np.diff(each.ripple(LISTED_UM) - RIPPLE).std() for each in (merged, *alone)]
    assert misses[0] < 0.8 * min(misses[1:])
    assert merged.fitted["gain_1"] < min(each.fitted["gain_1"] for each in alone)
    first = combine_evidence(evidence[:1])
    for name in NAMES:
        apart = abs(first.values()[name] - alone[0].values()[name])
        assert apart < 0.5 * alone[0].fitted[name], name

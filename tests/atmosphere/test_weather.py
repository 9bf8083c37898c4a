import json
from dataclasses import asdict, replace

import pytest

from fastrange.atmosphere.weather import (
    Weather,
    parse_humidity,
    parse_pressure,
    parse_temperature,
    saturation_pressure_hpa,
)
from fastrange.errors import FastrangeError
from fastrange.methods.conditions import Conditions


@pytest.mark.parametrize(
    ("parse", "reading", "expected"),
    [
        (parse_temperature, 289.7, 289.7),
        (parse_temperature, "289,7 K", 289.7),
        (parse_temperature, "17C", 290.15),
        (parse_temperature, " −5 °C ", 268.15),
        (parse_temperature, "50 deg F", 283.15),
        (parse_humidity, "63%", 63),
        (parse_humidity, "100", 100),
        (parse_pressure, "1009", 1009),
        (parse_pressure, "100900 Pa", 1009),
        (parse_pressure, "100.9kPa", 1009),
        (parse_pressure, "29.92 inHg", 1013.2),
    ],
)
def test_readings_are_understood(parse, reading, expected):
    assert parse(reading) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("parse", "reading", "hint"),
    [
        (parse_temperature, 17, "Celsius, write 17C"),
        (parse_temperature, "-12", "Celsius, write -12C"),
        (parse_temperature, 85, "Fahrenheit, write 85F"),
        (parse_temperature, "290C", "kelvin, write 290K"),
        (parse_temperature, "17 R", "unknown unit"),
        (parse_temperature, float("nan"), "not a number"),
        (parse_temperature, True, "not a number"),
        (parse_humidity, 0.63, "fraction.* percent, as 63"),
        (parse_humidity, 140, "percent"),
        (parse_humidity, 0, "percent"),
        (parse_humidity, "9 g/m3", "percent"),
        (parse_pressure, 100900, "in Pa, write 1009"),
        (parse_pressure, 100.9, "in kPa, write 1009"),
        (parse_pressure, 1, "in atm"),
        (parse_pressure, "1e999", "not a number"),
    ],
)
def test_impossible_readings_name_the_likely_unit(parse, reading, hint):
    with pytest.raises(FastrangeError, match=hint):
        parse(reading)


def test_water_follows_the_steam_tables():
    assert saturation_pressure_hpa(273.16) == pytest.approx(6.1166, rel=1e-3)
    assert saturation_pressure_hpa(303.15) == pytest.approx(42.47, rel=1e-3)
    assert Weather(293.15, 50, 1000).water_fraction == pytest.approx(0.0117, rel=1e-3)


def test_conditions_survive_json_and_being_checked_again():
    conditions = Conditions(air_temperature="17C", humidity="63%", zenith=[80, 0], fwhm=0.05)
    assert (conditions.air_temperature, conditions.zenith) == (290.15, (0.0, 80.0))
    assert Conditions(**json.loads(json.dumps(asdict(conditions)))) == conditions
    assert replace(conditions, air_temperature="Auto").air_temperature == "auto"


@pytest.mark.parametrize(
    ("given", "hint"),
    [
        ({"wavelength_shift": -120}, "looks like nm; write -0.12"),
        ({"fwhm": 40}, "looks like nm; write 0.04"),
        ({"fwhm": 0}, "--fwhm"),
        ({"zenith": [95]}, "--zenith"),
        ({"zenith": []}, "--zenith"),
        ({"water_column": float("nan")}, "--water-column"),
        ({"transmittance": "linear"}, "--transmittance"),
        ({"calibrate": "no"}, "true or false"),
    ],
)
def test_bad_conditions_are_refused(given, hint):
    with pytest.raises(FastrangeError, match=hint):
        Conditions(**given)


@pytest.mark.parametrize(
    ("given", "has_tables", "hint"),
    [
        ({"air_temperature": 290}, False, "--humidity, or tables"),
        ({}, True, "--air-temperature"),
        ({"air_temperature": 290, "transmittance": "line-resolved"}, True, "built-in"),
    ],
)
def test_incomplete_conditions_say_what_is_missing(given, has_tables, hint):
    with pytest.raises(FastrangeError, match=hint):
        Conditions(**given).check_complete(has_tables=has_tables)

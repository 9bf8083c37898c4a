"""The keywords of a run, sorted into their groups and checked before any work starts."""

import difflib
import hashlib
import json
import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrange.atmosphere.tables import AtmosphereTables
from fastrange.atmosphere.weather import Weather
from fastrange.errors import FastrangeError
from fastrange.io.cube.options import CubeOptions
from fastrange.io.storage.locations import absolute
from fastrange.methods.conditions import Conditions
from fastrange.methods.options import MethodOptions
from fastrange.methods.scene.calibration import Calibration
from fastrange.pipeline.keywords import BatchKeywords, RunKeywords
from fastrange.pipeline.resources import Resources

if TYPE_CHECKING:
    from fastrange.io.tables.known_ranges import KnownRanges

log = logging.getLogger(__name__)

FILE_KEYWORDS = ("atmosphere", "calibration", "lines", "sounding")
BATCH_KEYWORDS = tuple(BatchKeywords.__annotations__.keys() - RunKeywords.__annotations__.keys())
SWITCHES = (
    *("overwrite", "anonymous", "dry_run"),
    *(field.name for field in fields(MethodOptions) if field.type is bool),
)
# What format version 1 assumes of the keys that a calibration leaves out.
_FIRST_CALIBRATION: dict[str, Any] = {"stretch": 0.0, "fitted": {}, "weather": []} | dict.fromkeys(
    ("fwhm_um", "water_column", "air_temperature_k", "humidity_percent")
)


def _names(group: type) -> list[str]:
    return [field.name for field in fields(group)]


RUN_KEYWORDS = (
    *_names(MethodOptions),
    *_names(Conditions),
    *_names(CubeOptions),
    *_names(Resources),
    *FILE_KEYWORDS,
    "known_ranges",
    "anonymous",
    "overwrite",
)


@dataclass(frozen=True, eq=False)
class Settings:
    """Everything but the cube that decides a result, with the files that it names already read."""

    method: MethodOptions
    conditions: Conditions
    cube: CubeOptions
    paths: dict[str, Any]  # of FILE_KEYWORDS; None for what was not given as a file
    tables: AtmosphereTables | None
    calibration: Calibration | None
    lines: dict[str, np.ndarray] | None
    fingerprints: dict[str, str | None]  # of the contents of FILE_KEYWORDS
    known_ranges: "KnownRanges | None" = None

    def check_atmosphere(self) -> None:
        """Raise now for what no cube could supply. A cube may bring its own air temperature."""
        conditions = self.conditions
        has_air = self.tables is not None or conditions.humidity is not None
        if has_air and conditions.air_temperature is None:
            conditions = replace(conditions, air_temperature="auto")
        conditions.check_complete(
            has_tables=self.tables is not None, has_lines=self.lines is not None
        )

    def for_cube(self, stored_air_temperature_k: float | None) -> "Settings":
        if self.conditions.air_temperature is not None or stored_air_temperature_k is None:
            return self
        log.info("using the air temperature in the cube's file, %.2f K", stored_air_temperature_k)
        conditions = replace(self.conditions, air_temperature=stored_air_temperature_k)
        return replace(self, conditions=conditions)

    def with_weather(self, weather: Weather) -> "Settings":
        conditions = replace(
            self.conditions,
            air_temperature=weather.air_temperature_k,
            humidity=weather.humidity_percent,
            pressure=weather.pressure_hpa,
        )
        return replace(self, conditions=conditions)

    def with_known_ranges(self, given: Any, known: "KnownRanges | None" = None) -> "Settings":
        """`known` is what `given` holds, if that has been read already."""
        if given is None:
            return self
        from fastrange.io.tables.known_ranges import read_known_ranges

        known = known or read_known_ranges(given, self.cube.storage_options)
        points = known.points if known.map_shape is None else None
        repeats = absolute(given) if isinstance(given, str | os.PathLike) else points
        return replace(
            self,
            known_ranges=known,
            paths=self.paths | {"known_ranges": repeats},
            fingerprints=self.fingerprints | {"known_ranges": digest(known)},
        )

    def keywords(self) -> dict[str, Any]:
        """What repeats the run. Storage options stay out, as they may hold credentials."""
        groups = (self.method, self.conditions, self.cube)
        keywords = {name: value for group in groups for name, value in _fields_of(group).items()}
        if (keywords.pop("storage_options") or {}).get("anon"):
            keywords["anonymous"] = True
        if isinstance(keywords["wavelengths"], str | os.PathLike):
            keywords["wavelengths"] = absolute(keywords["wavelengths"])
        return as_json({**keywords, **self.paths})


def merge_config(keywords: Mapping[str, Any], *, for_batch: bool) -> dict[str, Any]:
    """The keywords, on top of those of their `config` file. None means not given."""
    given = {name: value for name, value in keywords.items() if value is not None}
    config = given.pop("config", None)
    known = (*RUN_KEYWORDS, *(BATCH_KEYWORDS if for_batch else ()))
    _check_names(keywords.keys() - {"config"}, known, "")
    if config is not None:
        from fastrange.io.tables.config import read_config

        stored = read_config(config)
        _check_names(set(stored), known, f"{config}: ")
        if isinstance(stored.get("storage_options"), dict) and "storage_options" in given:
            given["storage_options"] = {**stored["storage_options"], **given["storage_options"]}
        given = {**stored, **given}
    for name in SWITCHES:
        if not isinstance(given.get(name, False), bool | np.bool_):
            raise FastrangeError(f"{name} is {given[name]!r}; give true or false")
    return given


def read_resources(keywords: Mapping[str, Any]) -> Resources:
    return Resources(**_pick(keywords, Resources))


def read_conditions(keywords: Mapping[str, Any]) -> Conditions:
    conditions = Conditions(**_pick({**keywords, "sounding": None}, Conditions))
    if (path := keywords.get("sounding")) is None:
        return conditions
    from fastrange.io.tables.sounding import read_sounding

    sounding = read_sounding(_path("--sounding", path), conditions.pressure)
    return replace(conditions, sounding=sounding)


def read_settings(keywords: Mapping[str, Any]) -> Settings:
    method = MethodOptions(**_pick(keywords, MethodOptions))
    conditions = read_conditions(keywords)
    cube = CubeOptions(**_pick(keywords, CubeOptions))
    if keywords.get("anonymous"):
        cube = replace(cube, storage_options={**(cube.storage_options or {}), "anon": True})
    paths: dict[str, Any] = dict.fromkeys(FILE_KEYWORDS)
    tables, calibration, lines, sounding = (keywords.get(name) for name in FILE_KEYWORDS)
    if sounding is not None:
        paths["sounding"] = _path("--sounding", sounding)
    if tables is not None and not isinstance(tables, AtmosphereTables):
        from fastrange.io.tables.atmosphere_files import read_atmosphere

        paths["atmosphere"] = _path("--atmosphere", tables)
        tables = read_atmosphere(tables)
    if isinstance(calibration, Calibration):
        calibration = calibration.as_dict()
    if isinstance(calibration, Mapping):
        paths["calibration"] = calibration = as_json(calibration)
    elif calibration is not None:
        from fastrange.io.tables.calibration import read_calibration_record

        paths["calibration"] = _path("--calibration", calibration)
        calibration = read_calibration_record(calibration, cube.storage_options)
    if lines is not None:
        from fastrange.io.tables.hitran import read_lines

        listed = lines if isinstance(lines, list | tuple) else [lines]
        paths["lines"] = [_path("--lines", path) for path in listed]
        lines = read_lines(listed)
    fitted = None if calibration is None else Calibration.from_dict(calibration)
    if calibration is not None:  # as stored, so that migrating it changes no fingerprint
        calibration = _FIRST_CALIBRATION | calibration
        calibration.pop("format_version", None)
    loaded = dict(
        zip(FILE_KEYWORDS, (tables, calibration, lines, conditions.sounding), strict=True)
    )
    prints = {name: None if value is None else digest(value) for name, value in loaded.items()}
    settings = Settings(method, conditions, cube, paths, tables, fitted, lines, prints)
    return settings.with_known_ranges(keywords.get("known_ranges"))


def as_json(value: Any) -> Any:
    """`value` in JSON's own types, with None for what is not a finite number."""
    if isinstance(value, float):  # by far the commonest
        return float(value) if math.isfinite(value) else None
    if is_dataclass(value) and not isinstance(value, type):
        value = _fields_of(value)
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        return as_json(np.asarray(value).tolist())
    if isinstance(value, list | tuple | range):
        return [as_json(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def digest(value: Any) -> str:
    """Of a dataclass or a dict, whose arrays count by their bytes."""
    parts = value if isinstance(value, dict) else _fields_of(value)
    hashed = hashlib.sha256()
    for name, part in sorted(parts.items()):
        hashed.update(name.encode())
        is_array = isinstance(part, np.ndarray)
        hashed.update(part.tobytes() if is_array else json.dumps(as_json(part)).encode())
    return hashed.hexdigest()[:16]


def _fields_of(group: Any) -> dict[str, Any]:
    return {name: getattr(group, name) for name in _names(type(group))}


def _pick(keywords: Mapping[str, Any], group: type) -> dict[str, Any]:
    return {name: keywords[name] for name in _names(group) if keywords.get(name) is not None}


def _path(flag: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise FastrangeError(f"{flag} is of type {type(value).__name__}; give a path")
    return absolute(value)


def _check_names(names: set[str], known: tuple[str, ...], where: str) -> None:
    for name in sorted(names.difference(known)):
        close = difflib.get_close_matches(name, known, n=1)
        if name in BATCH_KEYWORDS:
            cure = "it belongs to batch"
        elif name in ("output", "input", "inputs", "cube"):
            cure = "give it in the command itself"
        else:
            cure = f"did you mean {close[0]!r}?" if close else "`--help` lists them"
        raise FastrangeError(f"{where}{name!r} is not an option here; {cure}")

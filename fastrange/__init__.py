"""Passive range maps from long-wave infrared hyperspectral cubes."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# The whole public surface. Names load on first use, so that the command starts quickly and the
# plain estimators pull in no dask.
_HOMES = {
    "FastrangeError": "errors",
    "planck": "radiometry",
    "brightness_temperature": "radiometry",
    "BandAtmosphere": "atmosphere.bands",
    "Flag": "variables",
    "forward_model": "methods.forward",
    "hyperspectral": "methods.plain",
    "quadspectral": "methods.plain",
    "bispectral": "methods.plain",
    "bispectral_hot": "methods.plain",
    "run": "pipeline.api",
    "batch": "pipeline.batch",
    "open_result": "io.results",
    "Weather": "atmosphere.weather",
    "band_atmosphere": "atmosphere.model",
    "read_atmosphere": "io.atmosphere_files",
    "simulate": "pipeline.simulate",
    "export": "io.export",
    "evaluate": "analysis.evaluation",
    "cluster": "analysis.cluster_store",
    "report": "analysis.report",
    "plot": "analysis.pictures",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastrange' has no attribute {name!r}")
    return getattr(import_module(f"fastrange.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""Passive range maps from long-wave infrared hyperspectral cubes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.1"

# The whole public surface. Names load on first use, so that the command starts quickly and the
# plain estimators pull in no dask.
_HOMES = {
    "FastrangeError": "errors",
    "planck": "radiometry",
    "brightness_temperature": "radiometry",
    "BandAtmosphere": "atmosphere.bands",
    "Flag": "variables",
    "forward_model": "methods.forward",
    "hyperspectral": "pipeline.functions",
    "quadspectral": "pipeline.functions",
    "bispectral": "pipeline.functions",
    "bispectral_hot": "pipeline.functions",
    "run": "pipeline.api",
    "prepare": "pipeline.prepared",
    "Prepared": "pipeline.prepared",
    "batch": "pipeline.archive.batch",
    "calibrate": "pipeline.archive.campaign",
    "open_result": "io.result.store",
    "Weather": "atmosphere.weather",
    "band_atmosphere": "atmosphere.model",
    "read_atmosphere": "io.tables.atmosphere_files",
    "simulate": "pipeline.simulate",
    "export": "io.export.dispatch",
    "evaluate": "analysis.scoring.evaluation",
    "cluster": "analysis.clustering.store",
    "report": "analysis.reports.report",
    "plot": "analysis.plots.pictures",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:  # the same names, for editors and mypy
    from fastrange.analysis.clustering.store import cluster as cluster
    from fastrange.analysis.plots.pictures import plot as plot
    from fastrange.analysis.reports.report import report as report
    from fastrange.analysis.scoring.evaluation import evaluate as evaluate
    from fastrange.atmosphere.bands import BandAtmosphere as BandAtmosphere
    from fastrange.atmosphere.model import band_atmosphere as band_atmosphere
    from fastrange.atmosphere.weather import Weather as Weather
    from fastrange.errors import FastrangeError as FastrangeError
    from fastrange.io.export.dispatch import export as export
    from fastrange.io.result.store import open_result as open_result
    from fastrange.io.tables.atmosphere_files import read_atmosphere as read_atmosphere
    from fastrange.methods.forward import forward_model as forward_model
    from fastrange.pipeline.api import run as run
    from fastrange.pipeline.archive.batch import batch as batch
    from fastrange.pipeline.archive.campaign import calibrate as calibrate
    from fastrange.pipeline.functions import bispectral as bispectral
    from fastrange.pipeline.functions import bispectral_hot as bispectral_hot
    from fastrange.pipeline.functions import hyperspectral as hyperspectral
    from fastrange.pipeline.functions import quadspectral as quadspectral
    from fastrange.pipeline.prepared import Prepared as Prepared
    from fastrange.pipeline.prepared import prepare as prepare
    from fastrange.pipeline.simulate import simulate as simulate
    from fastrange.radiometry import brightness_temperature as brightness_temperature
    from fastrange.radiometry import planck as planck
    from fastrange.variables import Flag as Flag
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'fastrange' has no attribute {name!r}")
        found = getattr(import_module(f"fastrange.{_HOMES[name]}"), name)
        if not isinstance(found, type):
            found = import_module("fastrange.public").publish(found)
        return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

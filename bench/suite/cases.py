"""Importing this module fills the list of cases."""

from . import baselines, commands, kernels, limits, plumbing, pooling, reading, solver, weather
from .trial import CASES

__all__ = [
    "CASES",
    "baselines",
    "commands",
    "kernels",
    "limits",
    "plumbing",
    "pooling",
    "reading",
    "solver",
    "weather",
]

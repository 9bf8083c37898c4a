"""Whole numeric variables of small MATLAB files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fastrange.errors import FastrangeError


def read_mat_arrays(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Those of `names` that the file holds, as float64 in MATLAB's axis order."""
    from scipy.io import loadmat

    try:
        found = loadmat(path, variable_names=list(names))
    except Exception as error:
        raise FastrangeError(f"{path} is not a readable MATLAB file ({error})") from None
    return {name: np.asarray(found[name], dtype=np.float64) for name in names if name in found}

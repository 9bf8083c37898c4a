"""Whole numeric variables of small MATLAB files."""

from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np

from fastrange.errors import FastrangeError

MOST_VALUES = 10_000_000


def read_mat_arrays(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Those of `names` that the file holds, as float64 in MATLAB's axis order."""
    from scipy.io import loadmat

    try:
        found = loadmat(path, variable_names=list(names))
    except Exception as error:
        raise FastrangeError(f"{path} is not a readable MATLAB file ({error})") from None
    return {name: np.asarray(found[name], dtype=np.float64) for name in names if name in found}


def read_npy_array(path: Path) -> np.ndarray:
    """A small .npy file as float64. It is mapped first, so a false shape allocates nothing."""
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, SyntaxError, EOFError, TokenError) as error:
        raise FastrangeError(f"{path} is not a readable .npy array ({error})") from None
    if mapped.dtype.kind not in "iuf" or mapped.size > MOST_VALUES:
        raise FastrangeError(f"{path} is not a short list of real numbers; check the path")
    return np.array(mapped, dtype=np.float64)

"""The inverse of a symmetric, positive matrix."""

import numpy as np

_LARGEST_BLOCK = 64


def scaled_inverse(matrix: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """`scale` evens out the unknowns' units, which span many orders of magnitude."""
    outer = np.outer(scale, scale)
    return _by_halves(matrix * outer) * outer


def _by_halves(matrix: np.ndarray) -> np.ndarray:
    """Through the Schur complement, since products run several times as fast as NumPy's inverse."""
    if len(matrix) <= _LARGEST_BLOCK:
        return np.linalg.inv(matrix)
    first, last = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    inverse, corner = np.empty_like(matrix), _by_halves(matrix[last, last])
    follows = corner @ matrix[last, first]
    inverse[first, first] = _by_halves(matrix[first, first] - matrix[first, last] @ follows)
    inverse[last, first] = -follows @ inverse[first, first]
    inverse[first, last] = inverse[last, first].T
    inverse[last, last] = corner - inverse[last, first] @ follows.T
    return inverse

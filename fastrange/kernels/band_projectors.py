"""The scene fit's projectors as whole matrices, for unknowns that each change one band.

With A = C²·W + R, which has five diagonals, P = W − W·C·A⁻¹·C·W as in `emissivity_projection`.
`roughness` (3, band) holds R's diagonal and the two below it.
"""

import numpy as np

from fastrange.kernels.jit import serial_kernel, step


@step
def _factor(information: np.ndarray, roughness: np.ndarray, factor: np.ndarray) -> None:
    """A = L·D·Lᵀ, as the rows 1/D, L's first diagonal and its second, two places to the right."""
    for band in range(information.size):
        at = band + 2
        far = roughness[2, band]
        near = roughness[1, band] - far * factor[1, at - 1]
        factor[1, at], factor[2, at] = near * factor[0, at - 1], far * factor[0, at - 2]
        pivot = information[band] + roughness[0, band] - near * factor[1, at] - far * factor[2, at]
        factor[0, at] = 1 / pivot


@serial_kernel
def add_projectors(
    contrast: np.ndarray,
    weights: np.ndarray,
    roughness: np.ndarray,
    scales: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add S·P·S of every spectrum to the upper triangle of `total`, where S is its `scales`.

    Takahashi's recursion gives each row of A⁻¹ from the two rows below it.
    """
    spectra, bands = contrast.shape
    factor, inverse = np.zeros((3, bands + 4)), np.zeros((3, bands + 2))
    information, reach = np.empty(bands), np.empty(bands)
    for spectrum in range(spectra):
        for band in range(bands):
            weighted = weights[spectrum, band] * contrast[spectrum, band]
            information[band] = weighted * contrast[spectrum, band]
            reach[band] = weighted * scales[spectrum, band]
        _factor(information, roughness, factor)
        for band in range(bands - 1, -1, -1):
            here, one, two = inverse[band % 3], inverse[(band + 1) % 3], inverse[(band + 2) % 3]
            near, far = factor[1, band + 3], factor[2, band + 4]
            two[band + 1] = one[band + 2]
            row, below, further = here[band + 1 :], one[band + 1 :], two[band + 1 :]
            for other in range(row.size):
                row[other] = -near * below[other] - far * further[other]
            here[band] = factor[0, band + 2] - near * row[0] - far * row[1]
            row, out, others, own = here[band:], total[band, band:], reach[band:], reach[band]
            for other in range(out.size):
                out[other] -= own * others[other] * row[other]
            out[0] += weights[spectrum, band] * scales[spectrum, band] ** 2

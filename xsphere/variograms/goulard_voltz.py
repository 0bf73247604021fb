"""Least squares over positive semi-definite matrices, one matrix at a time (Goulard and Voltz)."""

import numpy as np

from xsphere.arrays import Floats

_MOST_SWEEPS, _SETTLED = 20_000, 1e-11


def fit_matrices(gamma: Floats, weights: Floats, curves: Floats) -> Floats:
    """The (k, p, p) matrices whose products with the (k, p, p, lags) `curves` add up closest to `gamma`.

    `gamma`, of order 1, and its `weights` are (p, p, lags). Where all entries share their weights and
    curves, each step is the exact minimum for its matrix. Otherwise it is the longest that is safe for all.
    """
    sizes = np.sqrt(np.einsum("ijh,kijh->kij", weights, curves**2).max(axis=(1, 2)))
    curves = curves / sizes[:, None, None, None]
    gram = np.einsum("ijh,kijh,lijh->klij", weights, curves, curves)
    wanted = np.einsum("ijh,kijh,ijh->kij", weights, curves, gamma)
    # The unconstrained answer is often valid already, and otherwise near.
    free = np.einsum("ijkl,lij->kij", np.linalg.pinv(gram.transpose(2, 3, 0, 1), rtol=1e-10), wanted)
    matrices = np.array([_nearest_valid(matrix) for matrix in free])
    for _ in range(_MOST_SWEEPS):
        before = matrices.copy()
        for k in range(len(matrices)):
            matrices[k] = _nearest_valid(matrices[k] + wanted[k] - (gram[k] * matrices).sum(axis=0))
        if np.abs(matrices - before).max() < _SETTLED:
            break
    return matrices / sizes[:, None, None]


def _nearest_valid(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T

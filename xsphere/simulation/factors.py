"""Square roots of covariance matrices that may be singular."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from xsphere.arrays import Ints

# Less than this share of the variance is rounding: a factor that kept it would amplify noise.
_NEGLIGIBLE = 1e-11


class Root(NamedTuple):
    """`factor` (size, rank) times its adjoint is the matrix. Its rows `pivots` form a lower triangle."""

    factor: NDArray[Any]
    pivots: Ints


def square_root(matrix: NDArray[Any], variance: float) -> Root:
    """The pivoted Cholesky factor of a Hermitian matrix, for a field whose variance is at most `variance`."""
    floor = _NEGLIGIBLE * variance
    if matrix.diagonal().real.max(initial=0) <= floor:  # LAPACK takes the first pivot however small
        return Root(matrix[:, :0], np.empty(0, np.int64))
    lower, order, rank, _ = get_lapack_funcs("pstrf", (matrix,))(matrix, tol=floor, lower=True)
    order = order.astype(np.int64) - 1
    return Root(np.tril(lower[:, :rank])[np.argsort(order)], order[:rank])

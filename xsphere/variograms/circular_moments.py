"""Second moments round circles by FFT. Arrays are (..., replicates, circles, points), without gaps."""

import numpy as np
from scipy import fft

from xsphere.arrays import Floats, Ints


def power(values: Floats, mean: str | float) -> Floats:
    """(..., circles, wavenumbers): one-sided power, which sums to the mean square of the anomalies."""
    return _energy(values, mean) * multiplicities(values.shape[-1])


def autocovariance(values: Floats, mean: str | float) -> Floats:
    """(..., circles, lags), up to half a turn."""
    count = values.shape[-1]
    return fft.irfft(_energy(values, mean), count, norm="forward")[..., : count // 2 + 1]


def semivariance(values: Floats, mean: str | float) -> Floats:
    """(..., circles, lags), up to half a turn."""
    covariance = autocovariance(values, mean)
    return np.maximum(covariance[..., :1] - covariance, 0)  # rounding may dip below


def cross_moments(values: Floats, mean: str | float) -> Floats:
    """(..., 4, p, q, lags): the mean of z_p(λ + lag) z_q(λ), its even and odd parts, the cross variogram."""
    count = values.shape[-1]
    waves = np.ascontiguousarray(_waves(values, mean).swapaxes(-1, -3))
    products = np.moveaxis(waves @ waves.conj().swapaxes(-1, -2), -3, -1)
    parts = np.empty((*products.shape[:-3], 4, *products.shape[-3:-1], count))
    covariance, even, odd, gamma = np.moveaxis(parts, -4, 0)
    by_lag = fft.irfft(np.ascontiguousarray(products), count, norm="forward")
    np.take(by_lag, signed_lags(count), axis=-1, out=covariance, mode="wrap")
    np.add(covariance, covariance.swapaxes(-2, -3), out=even)
    even /= 2
    np.subtract(covariance, even, out=odd)
    np.subtract(even[..., signed_lags(count) == 0], even, out=gamma)
    return parts


def multiplicities(columns: int) -> Ints:
    """How many real numbers each wavenumber holds: one for the mean and the shortest wave, otherwise two."""
    return np.where(2 * np.arange(columns // 2 + 1) % columns == 0, 1, 2)


def signed_lags(count: int) -> np.ndarray:
    """Every lag in steps, ascending over (-half a turn, half a turn]."""
    return np.arange(count) - (count - 1) // 2


def _energy(values: Floats, mean: str | float) -> Floats:
    waves = _waves(values, mean)
    return (waves.real**2 + waves.imag**2).sum(axis=-3)


def _waves(values: Floats, mean: str | float) -> np.ndarray:
    """Fourier coefficients of the anomalies, scaled so that sums of products over replicates are means."""
    freedom = values.shape[-3]
    if mean == "replicates":
        centre, freedom = values.mean(axis=-3, keepdims=True), freedom - 1
    else:
        centre = values.mean(axis=-1, keepdims=True) if mean == "circle" else mean
    return fft.rfft(values - centre, norm="forward") / np.sqrt(freedom)

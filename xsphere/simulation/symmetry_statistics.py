"""Monte Carlo tests of a Gaussian field's symmetries, on arrays of independent replicates with mean zero."""

import numpy as np
from scipy import fft

from xsphere.arrays import Floats
from xsphere.variograms.axial_likelihood import contrasts

_ROW_STEPS = (1, 2, 4)


def isotropy(coefficients: Floats, null: Floats | None, simulations: int, rng: np.random.Generator) -> Floats:
    """The statistic and its p-value, from real (replicates, degree, order) coefficients.

    Under isotropy, a degree's coefficients point in a uniformly random direction whatever its power, so the
    null needs no model. `null` may hold (simulations, replicates, degree, order) coefficients from one.
    """
    observed = contrasts(coefficients)
    if null is None:
        draws = (rng.normal(size=observed.shape) for _ in range(simulations))
    else:
        draws = (contrasts(one) for one in null)
    features = np.array([_anisotropies(observed), *map(_anisotropies, draws)])
    spreads = features.std(axis=0)
    scores = (features - features.mean(axis=0)) / np.where(spreads > 0, spreads, np.inf)
    return _ranked((scores**2).sum(axis=1))


def reversibility(fields: Floats, simulations: int, rng: np.random.Generator) -> Floats:
    """The statistic and its p-value, from (replicates, rows, columns) fields that go round the globe.

    Zonal waves of different wavenumbers are independent, and if the field is reversible each may be mirrored.
    That flips the sign of its tilt from row to row.
    """
    waves = fft.rfft(contrasts(fields))[..., 1 : (fields.shape[-1] + 1) // 2]
    sizes = np.sqrt(np.mean(np.abs(waves) ** 2, axis=0))
    waves /= np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf)
    tilts = np.concatenate([(waves[:, step:] * waves[:, :-step].conj()).imag for step in _ROW_STEPS], axis=1)
    statistics = np.zeros(simulations + 1)
    for band in _octaves(tilts.shape[-1]):
        terms = np.moveaxis(tilts[..., band], 1, 2).reshape(-1, tilts.shape[1])
        signs = np.vstack([np.ones(len(terms)), rng.choice([-1.0, 1.0], (simulations, len(terms)))])
        statistics += ((signs @ terms) ** 2).sum(axis=1) / max(np.sum(terms**2), 1e-300)
    return _ranked(statistics)


def _anisotropies(coefficients: Floats) -> Floats:
    """For each octave of degrees: how power leans to high orders, and how near degrees are coupled."""
    lmax = coefficients.shape[1] - 1
    degree, order = np.arange(1, lmax + 1)[:, None], np.abs(np.arange(-lmax, lmax + 1))
    inside = np.where(order <= degree, coefficients[:, 1:], 0.0)
    sizes = np.sqrt((inside**2).sum(axis=(0, 2), keepdims=True) / (2 * degree + 1))
    units = inside / np.where(sizes > 0, sizes, np.inf)
    lean = 2 * order / degree - 1
    by_degree = [((units**2) * weight).sum(axis=(0, 2)) for weight in (lean, lean**2)]
    by_degree += [np.pad((units[:, step:] * units[:, :-step]).sum(axis=(0, 2)), (step, 0)) for step in (1, 2)]
    return np.array([values[band].sum() for values in by_degree for band in _octaves(lmax)])


def _octaves(count: int) -> list[slice]:
    """Positions of the numbers 1 to 3, 4 to 7, 8 to 15 and so on."""
    ends = [2**power - 1 for power in range(2, max(3, count.bit_length() + 1))]
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def _ranked(statistics: Floats) -> Floats:
    """The first, and the share of all that reach it."""
    return np.array([statistics[0], np.mean(statistics >= statistics[0] * (1 - 1e-12))])

"""Applying local weights to every date."""

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.compiled import kernel, lanes


@kernel
def apply_weights(neighbors: Ints, weights: Floats, values: Floats) -> Floats:
    """(targets, dates) weighted sums of (stations, dates) values; NaN for a target with no neighbour."""
    dates = values.shape[1]
    in_lanes = dates - dates % lanes.WIDTH
    estimates = np.full((len(neighbors), dates), np.nan)
    for target in range(len(neighbors)):
        count = 0
        while count < neighbors.shape[1] and neighbors[target, count] >= 0:
            count += 1
        if count == 0:
            continue
        for date in range(0, in_lanes, lanes.WIDTH):
            sums = lanes.spread(0.0)
            for i in range(count):
                sums += weights[target, i] * lanes.load(values, neighbors[target, i] * dates + date)
            lanes.store(estimates, target * dates + date, sums)
        for date in range(in_lanes, dates):
            total = 0.0
            for i in range(count):
                total += weights[target, i] * values[neighbors[target, i], date]
            estimates[target, date] = total
    return estimates

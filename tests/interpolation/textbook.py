"""Kriging as the textbooks write it: one bordered system, solved densely."""

import numpy as np

from tests.support import angle_matrix


def textbook_kriging(lon, lat, z, to_lon, to_lat, model, *, neighbors=None, max_distance=np.inf, exact=True):
    among = model.sphere.radius * angle_matrix(lon, lat, lon, lat)
    to_targets = model.sphere.radius * angle_matrix(lon, lat, to_lon, to_lat)
    noise_free = model.sill - model.nugget

    def solve(stations, targets):
        count = len(stations)
        matrix = np.ones((count + 1, count + 1))
        matrix[-1, -1] = 0
        apart = among[np.ix_(stations, stations)]
        matrix[:-1, :-1] = np.where(apart > 0, model.covariance(apart), noise_free) + model.nugget * np.eye(
            count
        )
        right = np.vstack([model.covariance(to_targets[np.ix_(stations, targets)]), np.ones(len(targets))])
        solution = np.linalg.solve(matrix, right)
        return z[stations] @ solution[:-1], (model.sill if exact else noise_free) - (solution * right).sum(
            axis=0
        )

    if neighbors is None and max_distance == np.inf:
        return solve(np.arange(len(z)), np.arange(len(to_lon)))
    results = np.full((2, len(to_lon)), np.nan)
    for target, distances in enumerate(to_targets.T):
        nearest = np.argsort(distances)[:neighbors]
        if len(nearest := nearest[distances[nearest] <= max_distance]):
            results[:, [target]] = solve(nearest, [target])
    return results

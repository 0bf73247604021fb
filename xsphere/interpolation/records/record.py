"""A network's record, taken apart into what lasts and each date's departures."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import Dated, Network, networks_of
from xsphere.core import parallel
from xsphere.core.arrays import Bools, Floats, Ints, MaybeLazy
from xsphere.errors import InputError
from xsphere.interpolation.dates import solver_for
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.records.lasting import (
    Differences,
    own_or_borrowed,
    seasons_of,
    without_dated_drift,
)
from xsphere.interpolation.records.own_errors import corrected, neighbors_of, own_errors
from xsphere.interpolation.records.persistence import DATES_IN_A_BLOCK, fit_persistence, in_windows, smoothed
from xsphere.labeled.times import Times
from xsphere.models import Exponential, Model
from xsphere.models.model import require_model
from xsphere.models.space_time import Persistence, StationRecords

# Each station is predicted from all others up to so many, and beyond that from so many neighbours.
_MOST_DENSE, _NEIGHBORS = 300, 24
_DATES_IN_A_TASK = 32
_FEWEST_FOR_A_FIELD = 4
# What other dates explain is rounded down to such steps, so that dates can still share solvers.
_STEP = 1 / 8


class Record:
    """`observations` are over (dates in order, stations). What `method` leaves open is fitted."""

    def __init__(self, observations: Observations, times: Times, method: Kriging) -> None:
        self.observations, self.times, self.method = observations, times, method
        self.given = method.model if isinstance(method.model, StationRecords) else None
        self.has_data = observations.survey.counts > 0
        self.seasons = seasons_of(times, Times(times.days[self.has_data], times.year))
        vectors = np.ascontiguousarray(observations.network.points[:, :3])
        values = without_dated_drift(observations, len(method._drift))
        differences = Differences.of(vectors, values, self.seasons)
        lacks_seasons = differences.are_well_observed().sum() < _FEWEST_FOR_A_FIELD
        if self.seasons.shape[1] > 1 and (lacks_seasons or (self.given and not self.given.seasonal)):
            self.seasons = self.seasons[:, :1]
            differences = Differences.of(vectors, values, self.seasons)
        self._fit_lasting(differences)
        self._fit_departures()

    @property
    def model(self) -> StationRecords:
        lasting, *seasonal = (require_model(method.model) for _, method in self.lasting)
        return StationRecords(
            lasting=lasting,
            seasonal=seasonal[0] if seasonal else None,
            departures=require_model(self.of_departures.model),
            own_persistence=self.own_persistence,
            persistence=self.persistence,
        )

    @cached_property
    def own_persistence(self) -> Persistence:
        if self.given:
            return self.given.own_persistence
        (neighbors, _, scaled), dates = self._from_neighbors, self._fitted_dates
        stretch = np.asarray(np.stack([one[dates] for one in (self.departures.values, neighbors, scaled)]))
        residuals = corrected(stretch[0], stretch[1], stretch[2], self._neighbors).residuals
        return fit_persistence(residuals, self.times.days[dates])

    @cached_property
    def persistence(self) -> Persistence:
        if self.given:
            return self.given.persistence
        dates = self._fitted_dates
        return fit_persistence(
            np.asarray(self.departures.values[dates]) / self._spread, self.times.days[dates]
        )

    def at_stations(self) -> list[MaybeLazy]:
        """The estimate of each value without itself, and its variance."""
        (neighbors, _, scaled), (mean, variance, _) = self._from_neighbors, self._from_other_dates
        estimates, variances = neighbors + np.sqrt(scaled) * mean, scaled * variance
        if not self.has_data.all():
            mean, variance = self._without_neighbors
            estimates = np.where(self.has_data[:, None], estimates, mean)
            variances = np.where(self.has_data[:, None], variances, variance)
        products = (self.seasons[:, :, None] * self.seasons[:, None]).reshape(len(self.seasons), -1)
        unknown = self.over_dates(products, self.covariances.reshape(len(self.covariances), -1).T)
        return [estimates + self.over_dates(self.seasons, self.coefficients.T), variances + unknown]

    def completed(self) -> tuple[Observations, MaybeLazy]:
        """The departures, and a variance to add to each date's map.

        What a station's other dates say of a gap enters as an observation, with the error that leaves the
        right variance there. On a date without any data, the stations' own persistence is all there is.
        """
        departures, network = self.departures, self.departures.network
        if (self.observations.survey.counts == len(network.points)).all():
            return departures, np.zeros(len(self.seasons))
        (neighbors, plain, scaled), (mean, _, left) = self._from_neighbors, self._from_other_dates
        inputs = departures.values, neighbors, plain, np.sqrt(scaled) * mean, left
        values, errors = parallel.blockwise(_with_gaps_filled, *inputs, outputs=2)
        added = np.zeros(len(self.seasons))
        if not self.has_data.all():
            mean, variance = self._without_neighbors
            least, most = variance.min(axis=1, keepdims=True), self.persistence.variance * self._spread**2
            is_informed = most - variance >= (most - least) / 2 - 1e-9 * most
            values = np.where(self.has_data[:, None], values, np.where(is_informed, mean, np.nan))
            added = np.where(self.has_data, 0, (variance * is_informed).sum(axis=1) / is_informed.sum(axis=1))
        known = np.nan_to_num(departures.dated.get(network.error_column, network.errors))
        dated = departures.dated | {network.error_column: errors + known}
        for column in dated.keys() - {network.error_column}:
            values = np.where(np.isnan(dated[column]), np.nan, values)
        return replace(departures, values=values, dated=dated), added

    def _fit_lasting(self, differences: Differences) -> None:
        """Fields of the well-observed stations' coefficients give every station a prior for its own."""
        coefficients, _ = differences.solve()
        known = differences.are_well_observed()
        layers = [one for one in (slice(1), slice(1, None)) if coefficients[:, one].size]
        models = [self.given.lasting, self.given.seasonal] if self.given else [None, None]
        methods: list[Kriging] = []
        priors = []
        for layer, model in zip(layers, models, strict=False):
            observations = self._as_observations(coefficients.T[layer], known)
            method = self._fitted(
                observations, model, measurement_error=None, drift=self._fixed_drift, _amounts=None
            )
            if model is None and not methods:
                method = own_or_borrowed(method, observations, self.observations, self.method._drift)
            methods.append(method)
            network = self._as_observations(coefficients.T[layer], np.ones_like(known)).network
            priors.append(
                each_from_the_others(np.where(known, coefficients.T[layer], np.nan), {}, methods[-1], network)
            )
        means, _, variances = np.concatenate(priors, axis=1).swapaxes(1, 2)
        # Where the whole field is smooth, a prior must still leave room for a station's own record.
        floor = 1e-6 * np.nanmean(variances) + 1e-12 * np.mean(coefficients[known] ** 2) + 1e-200
        precisions = 1 / (np.nan_to_num(variances, nan=np.inf) + floor)
        self.coefficients, self.covariances = differences.solve(np.nan_to_num(means), precisions)
        has_values = differences.own_grams[:, 0, 0] > 0
        self.lasting = [
            (self._as_observations(self.coefficients.T[layer], has_values), method)
            for layer, method in zip(layers, methods, strict=True)
        ]

    def _fit_departures(self) -> None:
        observations = self.observations
        values = observations.values - self.over_dates(self.seasons, self.coefficients.T)
        named = observations.field.array.rename(f"the departures of {observations.field.name}")
        self.departures = replace(
            observations, field=replace(observations.field, array=named), values=values, unscreened=None
        )
        self.of_departures = self._fitted(
            self.departures, self.given.departures if self.given else self.method.model
        )

    def _fitted(self, observations: Observations, model: Model | None, **changes: Any) -> Kriging:
        method, bulk = self.method._with(model=model, time=None, **changes), observations.survey.bulk
        if model is None and np.nanmax(bulk) - np.nanmin(bulk) <= 1e-9 * self._size:
            # A part that the data lack, such as any difference between the stations' means.
            model = Exponential(
                variance=(1e-9 * self._size) ** 2, scale=1, sphere=observations.network.sphere
            )
            return method._with(model=model, _was_fitted=True)
        fitted = method._fitted(observations)
        if not isinstance(fitted, Kriging):
            raise InputError(
                f"All stations of {self.observations.field.name!r} change exactly alike, so no model of "
                "their departures can be fitted. Give one, or leave out time=."
            )
        return fitted

    @property
    def _fixed_drift(self) -> tuple[str, ...]:
        return tuple(
            name for column, name in enumerate(self.method._drift) if column not in self.observations.dated
        )

    @cached_property
    def _size(self) -> float:
        return float(np.nanmax(np.abs(self.observations.survey.bulk))) or 1.0

    def _as_observations(self, layers: Floats, chosen: Bools) -> Observations:
        """(layers, stations) coefficients at some stations."""
        field, network = self.observations.field, self.observations.network
        array = xr.DataArray(
            np.broadcast_to(np.nan, (len(layers), *field.locations.shape)),
            dims=("term", *field.locations.dims),
        )
        place = np.unique(network.place[chosen], return_inverse=True)[1]
        points = self.observations.without_dated(network.points[chosen])
        own = Network(points, place, np.zeros(len(place)), network.sphere)
        named = replace(field, array=array.rename(f"the lasting part of {field.name}"))
        return Observations(named, own, layers[:, chosen], self.observations.rows[chosen])

    def over_dates(self, functions: Floats, coefficients: Floats) -> MaybeLazy:
        """Their product, in the chunks of the values."""
        values = self.observations.values
        if isinstance(values, np.ndarray):
            return functions @ coefficients
        chunks = parallel.chunks_of(values, whole=1, per_block=1)
        rows = parallel.in_chunks(functions, (chunks[0], functions.shape[1:]))
        return parallel.assemble(
            parallel.run(np.matmul, rows, parallel.share(coefficients)), chunks, np.float64
        )

    @cached_property
    def _from_neighbors(self) -> list[MaybeLazy]:
        """What `each_from_the_others` gives for the departures."""
        departures = self.departures
        count, size = departures.values.shape
        chunks = (tuple(np.diff([*range(0, count, _DATES_IN_A_TASK), count]).tolist()), (size,))
        rows, dated = parallel.in_chunks(departures.values, chunks)[:, 0], departures.dated_blocks(chunks)
        found = parallel.run(
            each_from_the_others,
            rows,
            dated,
            parallel.share(self.of_departures),
            departures.shared_network(),
        )
        return self._finished(parallel.assemble_each(found, 3, chunks))

    @cached_property
    def _from_other_dates(self) -> list[MaybeLazy]:
        """What `own_errors` gives."""
        neighbors, _, scaled = self._from_neighbors
        arrays, shared = [self.departures.values, neighbors, scaled], (self._neighbors, self.own_persistence)
        return self._finished(in_windows(own_errors, arrays, self.times.days, *shared, outputs=3))

    @cached_property
    def _neighbors(self) -> Ints:
        return neighbors_of(np.ascontiguousarray(self.observations.network.points[:, :3]))

    @cached_property
    def _without_neighbors(self) -> list[MaybeLazy]:
        series = self.departures.values / self._spread
        mean, variance = in_windows(smoothed, [series], self.times.days, self.persistence, outputs=2)
        return self._finished([mean * self._spread, variance * self._spread**2])

    @cached_property
    def _spread(self) -> float:
        """The root mean square of the departures."""
        return float(np.sqrt(np.nanmean(np.asarray(self.departures.values[self._fitted_dates]) ** 2))) or 1.0

    @cached_property
    def _fitted_dates(self) -> slice:
        """The stretch with the most values."""
        length = min(2 * DATES_IN_A_BLOCK, len(self.has_data))
        start = int(np.convolve(self.observations.survey.counts, np.ones(length), "valid").argmax())
        return slice(start, start + length)

    def _finished(self, arrays: list[MaybeLazy]) -> list[MaybeLazy]:
        """In memory if the data are, since several later steps use them."""
        if parallel.is_lazy(self.observations.values):
            return arrays
        return list(parallel.finish(xr.DataArray(np.stack(arrays)), lazy=False).values)


def each_from_the_others(rows: Floats, dated: Dated | None, method: Kriging, network: Network) -> Floats:
    """(3, dates, stations): each station's estimate from those at other places, with or without a value of
    its own; its kriging variance; and its calibrated variance."""
    found = np.full((3, *rows.shape), np.nan)
    for own, present, same in networks_of(network, rows, dated or {}):
        neighbors = "all" if present.sum() <= _MOST_DENSE else _NEIGHBORS
        settings = {"neighbors": neighbors, "max_distance": None, "exact": False, "variance": True}
        stations, solver = solver_for(method._with(**settings), own, present)
        values, noise = stations.values(rows[same]), method._nugget + np.nan_to_num(own.errors)
        parts = []
        if len(values) > 1 and (left_out := solver.leave_one_out(values)) and left_out[1] is not None:
            station = np.unique(own.place[present], return_inverse=True)[1]
            factors = solver.scales.withheld(values, left_out[0])[:, station] if solver.scales else 1.0
            variances = np.maximum(left_out[1] - stations.noise(method._nugget), 0)[station]
            parts.append((present, left_out[0][:, station], variances, factors))
        absent = ~present & ~np.isnan(own.points).any(axis=1)
        if len(targets := own.points[absent]):
            estimates, spreads = solver.predict(solver.prepare(values), targets)
            assert spreads is not None
            scales = solver.scales
            factors = scales.at(scales.prepare(values), targets, estimates, spreads) if scales else 1.0
            parts.append((absent, estimates, spreads, factors))
        for columns, estimates, variances, factors in parts:
            where, plain = np.ix_(same, columns), variances + noise[columns]
            found[0][where], found[1][where], found[2][where] = estimates, plain, factors * plain
    return found


def _with_gaps_filled(
    values: Floats, neighbors: Floats, variances: Floats, shifts: Floats, left: Floats
) -> Floats:
    explained = np.floor((1 - left) / _STEP) * _STEP
    usable = np.isnan(values) & (explained > 0) & ~np.isnan(neighbors)
    explained = np.where(usable, explained, 1)
    errors = np.where(usable, variances * (1 - explained) / explained, 0)
    return np.stack([np.where(usable, neighbors + shifts / explained, values), errors])

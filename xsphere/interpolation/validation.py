"""Cross-validation of any interpolation method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np
import xarray as xr

from xsphere.conditioning.observations import Observations
from xsphere.core import parallel
from xsphere.core.arrays import Ints
from xsphere.core.checks import (
    require_choice,
    require_count,
    require_level,
    require_seed,
)
from xsphere.errors import InputError
from xsphere.interpolation.averaging import Nearest
from xsphere.interpolation.base import Method
from xsphere.interpolation.driver import Estimates, distribution_variables, fitted_to, record_of
from xsphere.interpolation.folds import Folds, described_folds, fold_numbers, folds_of_runs
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.leave_out import withheld
from xsphere.interpolation.operations import method_of
from xsphere.interpolation.records.layers import Timeline, observed_in_time
from xsphere.interpolation.records.withheld import withheld_in_time
from xsphere.interpolation.transforms.chain import Chain, Inverse, Transforms
from xsphere.interpolation.transforms.precipitation import warn_of_negative
from xsphere.interpolation.transforms.predictive import Standardized, scores_of
from xsphere.interpolation.transforms.sides import Side
from xsphere.interpolation.vectors.estimates import embedded, estimates_of
from xsphere.labeled.classes import NO_CLASSES, numbered
from xsphere.labeled.components import Angle, Embedding, Vector, vector_names, wrapped
from xsphere.labeled.fields import Field
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.results import (
    cf_result,
    described,
    kept_attrs,
    of_differences,
    of_values,
    on_target,
    over_other_dims,
    squared,
)
from xsphere.labeled.times import fields_in_time
from xsphere.spherical.sphere import Sphere


@cf_result
def cross_validate(
    obj: Located,
    var: str | None = None,
    *,
    method: str | Method = "kriging",
    time: str | None = None,
    withhold: str | int = "stations",
    folds: Folds = None,
    level: float = 0.95,
    quantiles: float | Sequence[float] | None = None,
    seed: int | None = 0,
    vector: Sequence[str] | None = None,
    grid_relative: bool | None = None,
    period: float | bool | None = None,
    transform: Transforms = None,
    inverse: Inverse = True,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset:
    """Predict each observation from those at other places, and score the errors.

    Parameters
    ----------
    obj, var
        The data. Other dimensions pass through, and NaN is a gap. Lazy data give a lazy result.
    method
        A method, such as `Kriging(...)`, or its lower-case name. An automatic model is fitted once, on all
        stations, and not again for each fold.
    time
        As for `krige`: the dates of station records inform each other.
    withhold
        Whole "stations", single "values", or runs of this many dates. The last two are dealt into `folds`, by
        default 10, so that the other stations of a date mostly stay. The dates are the last other dimension.
    folds
        By default one place is left out at a time. Otherwise a count of random folds, the name of a variable
        that holds each station's group, or `SpatialBlocks`. Observations at one place are withheld together.
    level
        The probability of the interval whose `coverage` is reported.
    quantiles
        Probabilities for kriging's `predicted_quantile`.
    seed
        For random folds. The default gives every call on the same stations the same folds.
    vector, grid_relative, period
        As in `krige`. A vector's results lie along `component`, and an angle's errors take the short way
        round.
    transform, inverse
        As in `krige`. Errors are in the data's own units unless `inverse` is False; `standardized_error` is
        taken in the transformed space. A fitted `LapseRate` uses withheld stations too.
    by
        The column that holds the dates of a long table.
    sphere
        The units of distances. By default the model's.

    Returns
    -------
    A Dataset on the input's locations, of `observed`, `predicted` and `error` (observed - predicted), with
    `mae`, `mbe` and `rmse` over the `scored` stations that have an error. Kriging adds each error's
    `variance`, which includes the observation's own nugget and measurement error, `standardized_error`, `pit`
    (the predicted probability of a lower value) and `crps`, and their `coverage`. With `folds`, `fold`
    numbers them from 0, and is -1 at stations that are not used. Classes, with `Nearest`, have an `accuracy`
    in place of errors.

    Examples
    --------
    >>> import geopandas, xsphere
    >>> places = geopandas.points_from_xy([179, 180, -179], [0, 0, 0])
    >>> stations = geopandas.GeoDataFrame({"z": [0, 4, 2]}, geometry=places)
    >>> method = xsphere.Kriging(model=xsphere.Exponential(variance=1, scale=500))
    >>> cross_validate(stations, method=method).error[1].round(9).item()
    3.0
    """
    method, level = method_of(method), require_level(level)
    if quantiles is not None:
        if not isinstance(method, Kriging):
            raise InputError(f"{method!r} has no error bars, and so no quantiles. Use method='kriging'.")
        method = replace(method, quantiles=quantiles)
    if time is not None:
        if not isinstance(method, Kriging):
            raise InputError(f"{method!r} takes each date alone. Leave out time=, or use method='kriging'.")
        method = replace(method, time=time)
    if method._block:
        raise InputError("Cross-validation predicts stations, not the averages of cells. Leave out block=.")
    names = vector_names(var, vector)
    obj, classes = numbered(obj, names) if isinstance(method, Nearest) else (obj, NO_CLASSES)
    fields = fields_in_time(obj, names, method._time, by, lon=lon, lat=lat, sphere=sphere or method._sphere)
    if len(fields) > 1 and vector is None:
        raise InputError(f"This operation takes one variable, not {var!r}. Call it once for each.")
    chain, asked = Chain.of(transform, inverse), method
    embedding = next(iter(embedded(fields, method, chain, (vector, period, grid_relative))), None)
    field = _by_component(*embedding.fields) if isinstance(embedding, Vector) else fields[0]
    data = chain.applied(field, method._drift)
    withholding, solving = _Withholding(folds, withhold, seed), data.suited(method)
    found = withholding(data.field, solving) if embedding is None else withholding.of(embedding, solving)
    outputs, side = found.outputs, Side.of_stations(data.field)
    left_out = [over_other_dims(field, one, field.locations.dims, {}) for one in outputs]
    predicted, *variance = (left_out[0].copy(data=values) for values in data.restored(side, outputs))
    variables, errors = _errors(data.reported, predicted), Standardized(found.degrees_of_freedom)
    if asked._has_variance:
        variables["variance"] = _named(variance[0], "variance of the error", squared(data.reported.units))
        scores = data.through(side, [*outputs[:2], variables["observed"].data], partial(scores_of, errors), 3)
        below, up_to, crps = (predicted.copy(data=values) for values in scores)
        variables |= _calibration(
            field, _observed(data.field) - left_out[0], left_out[1], below, up_to, level
        )
        variables["crps"] = _named(crps, "continuous ranked probability score", data.reported.units)
    through = partial(data.through, side, outputs[:2])
    variables |= distribution_variables(
        "predicted", data.reported, field.locations.dims, asked, errors, through, {}
    )
    if isinstance(embedding, Angle):
        for name in variables.keys() & {"predicted", "predicted_quantile"}:
            variables[name] = variables[name].copy(data=wrapped(variables[name].data, embedding.period))
    if field.name in classes.labels or field.name in classes.flags:
        variables = _agreement(field, variables)
    if withholding.fold is not None:
        variables["fold"] = withholding.fold
    attrs = found.record | {"folds": described_folds(folds, withhold)} | data.details(solving)
    labels = field.locations.coords.drop_vars(["fold"] if folds == "fold" else [], errors="ignore")
    result = on_target(variables, replace(field.locations, coords=labels), attrs, lazy=True)
    assert isinstance(result, xr.Dataset)
    result = parallel.finish(result, lazy=data.field.is_lazy)
    if method._is_kriging and chain == Chain() and not field.is_lazy and embedding is None:
        warn_of_negative(field, result["predicted"].values)
    return classes.named(result, field.name, "observed", "predicted")


class _Withholding:
    """Predicts withheld values in the shape of their field, with the same folds each time."""

    def __init__(self, folds: Folds, withhold: str | int, seed: int | None) -> None:
        self.folds, self.withhold = folds, withhold
        self.seed = int(require_seed(None).integers(2**32)) if seed is None else seed
        self.fold: xr.DataArray | None = None

    def __call__(self, field: Field, method: Method) -> Estimates:
        observations, found, numbers = _estimates(field, method, self.folds, self.withhold, self.seed)
        self.fold = None if numbers is None else _fold_variable(observations, numbers)
        outputs = [*map(observations.placed, found.outputs)]
        if method._time:  # which estimates the gaps too
            outputs = [np.where(np.isnan(field.array.data), np.nan, one) for one in outputs]
        return found._replace(outputs=outputs)

    def of(self, embedding: Embedding, method: Method) -> Estimates:
        field = embedding.fields[0]
        first, *second = estimates_of(
            embedding, method, self, field.locations, by_part=self.withhold != "stations"
        )
        if not isinstance(embedding, Angle):
            return first._replace(
                outputs=[np.stack(both) for both in zip(first.outputs, second[0].outputs, strict=True)]
            )
        # Each prediction is moved to within half a turn of its observation.
        turns = np.round((field.array.data - first.outputs[0]) / embedding.period)
        return first._replace(outputs=[first.outputs[0] + embedding.period * turns, *first.outputs[1:]])


def _by_component(u: Field, v: Field) -> Field:
    both = xr.Variable.concat([u.array.variable, v.array.variable], "component")
    coords = u.array.coords.assign(
        component=("component", [u.name, v.name], described("component of the vector"))
    )
    return replace(u, array=xr.DataArray(both.data, coords, both.dims, "vector", of_values(u)))


def _agreement(field: Field, errors: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """What is left of the errors for classes, whose differences mean nothing."""
    is_right = (errors["error"] == 0).where(errors["error"].notnull())
    accuracy = _named(_mean(field, is_right), "share of observations whose class was predicted", "1")
    return {name: errors[name] for name in ("observed", "predicted", "scored")} | {"accuracy": accuracy}


def _estimates(
    field: Field, method: Method, folds: Folds, withhold: str | int, seed: int | None
) -> tuple[Observations, Estimates, Ints | None]:
    """What was withheld, its predictions, and the numbers of its folds."""
    timeline = Timeline.of(field, method._time) if method._time else None
    if isinstance(method, Kriging) and timeline:
        observations = observed_in_time(field, method)
    else:
        observations, method = fitted_to(field, method)
    if observations.network.place_count < 2:
        raise InputError(f"{field.name!r} has values at only one place. Cross-validation needs two or more.")
    if (
        isinstance(withhold, str)
        and require_choice("withhold, if not a count,", withhold, ("stations", "values")) == "stations"
    ):
        numbers = fold_numbers(folds, observations, seed)
    else:
        numbers = folds_of_runs(
            observations, 1 if withhold == "values" else require_count("withhold", withhold), folds, seed
        )
    if isinstance(method, Kriging) and timeline:
        if method._has_lagrange_terms and withhold != "stations":
            raise InputError("Values withheld from records have no unbiased inverse. Use inverse=True.")
        return observations, withheld_in_time(observations, method, timeline, numbers), numbers
    record = record_of("cross_validation", observations, method)
    return (
        observations,
        Estimates([*withheld(observations, method, numbers)], field, record, method._degrees_of_freedom),
        numbers,
    )


def _observed(field: Field) -> xr.DataArray:
    return over_other_dims(
        field, field.array.data.astype(np.float64), field.locations.dims, kept_attrs(field)
    )


def _errors(field: Field, predicted: xr.DataArray) -> dict[str, xr.DataArray]:
    dims, units = field.locations.dims, field.units
    observed = _observed(field)
    error = observed - predicted
    return {
        "observed": observed,
        "predicted": _named(predicted, f"{field.name} predicted from other places").assign_attrs(
            of_values(field)
        ),
        "error": _named(error, "observed minus predicted", units).assign_attrs(of_differences(field)),
        "mae": _named(_mean(field, abs(error)), "mean absolute error", units),
        "mbe": _named(_mean(field, error), "mean bias error, observed minus predicted", units),
        "rmse": _named(_mean(field, error**2) ** 0.5, "root-mean-square error", units),
        "scored": _named(error.count(dims), "number of observations with a prediction"),
    }


def _calibration(
    field: Field,
    error: xr.DataArray,
    variance: xr.DataArray,
    below: xr.DataArray,
    up_to: xr.DataArray,
    level: float,
) -> dict[str, xr.DataArray]:
    # A dry value has a range of probabilities, and takes one of them, evenly spread, as a wet one would.
    steps = (
        xr.Variable([dim], np.arange(size) * root**0.5)
        for (dim, size), root in zip(below.sizes.items(), cycle((2, 3, 5, 7)))
    )
    pit = below + (up_to - below) * (sum(steps, 0.5) % 1)
    standardized = error / variance.where(variance > 0) ** 0.5
    inside = ((below - 0.5 <= level / 2) & (0.5 - up_to <= level / 2)).where(pit.notnull())
    coverage = _named(_mean(field, inside), "share of observations inside the prediction interval", "1")
    return {
        "standardized_error": _named(standardized, "error over its standard deviation", "1"),
        "pit": _named(pit, "predicted probability of a value below the observed one", "1"),
        "coverage": coverage.assign_attrs(level=level),
    }


def _fold_variable(observations: Observations, numbers: Ints) -> xr.DataArray:
    locations = observations.field.locations
    fold = np.nan_to_num(observations.placed(numbers), nan=-1).astype(np.int64)
    dims = (*observations.field.other_dims, *locations.dims)[-fold.ndim :]
    return _named(xr.DataArray(fold, dims=dims), "number of the fold")


def _mean(field: Field, values: xr.DataArray) -> xr.DataArray:
    """Over the locations; NaN, and no warning, for a date without values."""
    count = values.count(field.locations.dims)
    return values.sum(field.locations.dims) / count.where(count > 0)


def _named(array: xr.DataArray, long_name: str, units: str | None = None) -> xr.DataArray:
    return array.drop_attrs(deep=False).assign_attrs(described(long_name, units))

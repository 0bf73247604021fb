"""The public check of station data."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from xsphere.conditioning.observations import observations_of, stand_apart
from xsphere.core.arrays import Bools, Floats
from xsphere.core.checks import require_memory, require_number
from xsphere.errors import InputError, XsphereWarning
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.quality.faults import faults_of
from xsphere.interpolation.quality.values import FromRecords, Judge, Verdict, from_neighbors
from xsphere.interpolation.records.layers import Timeline
from xsphere.interpolation.transforms.chain import Chain, Transformed, Transforms
from xsphere.interpolation.transforms.precipitation import Precipitation, are_amounts
from xsphere.interpolation.transforms.predictive import Steps
from xsphere.interpolation.transforms.sides import Side
from xsphere.labeled.dimensions import holds_dates, is_time
from xsphere.labeled.fields import Field, as_rows, field_of
from xsphere.labeled.groups import By, column_variable, place_numbers, variable_names
from xsphere.labeled.locating import locate
from xsphere.labeled.locations import Located
from xsphere.labeled.results import cf_result, described, of_values, on_target, over_other_dims, stamp
from xsphere.labeled.times import Times
from xsphere.spherical.sphere import Sphere

_FEWEST_PLACES = 10
# A shorter record says too little of a station.
_FEWEST_DATES = 20
# So few negative values among amounts are errors.
_MOST_NEGATIVE = 0.05
_RARE, _UNLIKE = 0.1, 0.5
# The model is fitted again while newly found errors have this share of the others' squared scores.
_MOST_FITS, _BLUNTING = 6, 0.2
_ROW = "(row)"


@cf_result
def check_stations(
    obj: Located,
    var: str | None = None,
    *,
    false_alarms: float = 0.01,
    drift: str | Sequence[str] | None = None,
    transform: Transforms = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset | gpd.GeoDataFrame:
    """Flag the values that neither the stations around them nor the station's own record support.

    Parameters
    ----------
    obj, var
        The data, which are read into memory. A dimension or column of dates is found and used.
    false_alarms
        The share of good values that may be flagged.
    drift, by, sphere, lon, lat
        As for `krige`.
    transform
        As for `krige`. Values that are often zero, and hardly ever negative, get `Precipitation()`.

    Returns
    -------
    The boolean `flag`, the `expected` value and the `score`, which is about the error in standard deviations.
    `fault`
    is empty but at a station that is wrong throughout, where it names the likely cause, and all values are
    flagged. A table gains these columns, and other data give a Dataset. Nothing is removed.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> stations = xsphere.lattice("fibonacci", count=200)
    >>> stations["z"] = 30 - abs(stations.geometry.y) / 2 + np.random.default_rng(0).normal(0, 0.5, 200)
    >>> stations.loc[70, "z"] += 9
    >>> check_stations(stations, "z", false_alarms=0.001).query("flag").index.tolist()
    [70]
    """
    if not 0 < require_number("false_alarms", false_alarms) < 0.5:
        raise InputError(f"false_alarms is a share below 0.5, such as 0.01, not {false_alarms:g}.")
    place: dict[str, Any] = {"lon": lon, "lat": lat, "sphere": sphere}
    by = _column_of_dates(obj, place) if by is None else by
    field, method = field_of(obj, var, by=by, **place), Kriging(drift=drift)
    given_dims, time = field.array.dims, _dimension_of_dates(field)
    require_memory(
        160 * field.array.size, f"Checking {field.array.size:,} values", "Check some years at a time."
    )
    array = field.array.transpose(..., *filter(None, [time]), *field.locations.dims).compute()
    field = replace(field, array=array.astype(np.float64))

    chain, is_negative = _chain_for(field.array.values, transform)
    data = chain.applied(replace(field, array=field.array.where(~is_negative)), method._drift)
    fitted: Any = data.suited(method)
    observations = observations_of(data.field, fitted._covariates, whole=True)
    rows = as_rows(np.asarray(observations.values), field.name)
    if (count := len(np.unique(observations.network.place[~np.isnan(rows).all(axis=0)]))) < _FEWEST_PLACES:
        raise InputError(
            f"Stations check each other, which takes {_FEWEST_PLACES} or more, but {field.name!r} has "
            f"{count}."
        )
    judge = Judge(observations, rows, data.amounts is not None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has values (far outside|that the stations)", XsphereWarning)
        verdict, causes = _judged(judge, data, fitted, time)

    def placed(rows: np.ndarray) -> Any:
        return observations.placed(rows.reshape(observations.values.shape))

    limit, side = verdict.limit(false_alarms), Side.of_stations(data.field)
    flags = placed(1.0 * (np.abs(verdict.scores) > limit) + ((causes != "") & ~np.isnan(judge.values))) > 0
    (expected,) = data.restored(side, [placed(verdict.estimates)])
    faults = np.full(field.locations.size, "", object)
    faults[observations.rows] = causes
    layer = partial(over_other_dims, field, dims=field.locations.dims)
    variables = {
        "flag": layer(flags | is_negative, attrs=described(f"whether {field.name} is suspect")),
        "score": layer(
            np.where(is_negative, -np.inf, placed(verdict.scores)),
            attrs=described("standardized error", "1"),
        ),
        "expected": layer(
            expected, attrs=described(f"{field.name} as other values suggest") | of_values(field)
        ),
        "fault": xr.DataArray(
            faults.astype(str).reshape(field.locations.shape),
            None,
            field.locations.dims,
            attrs=described("what is wrong with the station throughout"),
        ),
    }
    record = stamp(
        "station_check",
        field.locations.sphere,
        variable=field.name,
        false_alarms=false_alarms,
        score_limit=limit,
        drift=", ".join(method._drift) or None,
        transform=data.details(fitted).get("transform"),
    )
    result: Any = on_target(variables, field.locations, record, lazy=True)
    if isinstance(obj, gpd.GeoDataFrame):
        return _as_table(
            obj, field_of(obj.assign(**{_ROW: np.arange(len(obj))}), _ROW, by=by, **place), result
        )
    result = result.set_coords("fault")
    own_dims = (obj if isinstance(obj, xr.DataArray) else obj[field.name]).dims
    return result.transpose(*(own_dims if set(own_dims) == set(given_dims) else given_dims), ...)


def _judged(
    judge: Judge, data: Transformed, method: Kriging, time: Hashable | None
) -> tuple[Verdict, np.ndarray]:
    """First date by date, which finds the faulty stations, and then without those from the records."""
    screened = as_rows(np.asarray(method._screened(judge.observations).values), "the data")
    aside, causes = np.isnan(screened) & ~np.isnan(judge.values), np.full(screened.shape[1], "", object)
    # One station far from the rest, in place or in elevation, would decide the drift by itself.
    apart = stand_apart(judge.observations.network.points.T, _UNLIKE).any(axis=0)
    # Gross errors blunt the model and hide lesser ones, so it is fitted again without those that it finds.
    for _ in range(_MOST_FITS):
        rest = np.where(aside | apart, np.nan, judge.values)
        if not isinstance(
            fitted := method._with(_is_check=True)._fitted(judge.with_values(rest)), Kriging
        ):  # as those are equal
            return judge.scored(
                np.fmax.reduce(rest, axis=1, keepdims=True) + 0 * aside, np.zeros(aside.shape)
            ), causes
        predict = partial(from_neighbors, fitted, judge.observations.network, judge.dated)
        verdict, aside = judge.settled(predict, before := aside | (apart & ~np.isnan(judge.values)))
        if np.nansum(verdict.scores[aside & ~before] ** 2) < _BLUNTING * np.nansum(
            verdict.scores[~aside] ** 2
        ):
            break
    assert isinstance(fitted, Kriging)
    causes = faults_of(judge, fitted, verdict, aside, partial(_converted, judge, data))
    sound = replace(judge, values=np.where(causes != "", np.nan, judge.values))
    if time is not None and not judge.are_amounts and data.field.array.sizes[time] >= _FEWEST_DATES:
        # A station that merely differs from its neighbours needs its record, so only rare errors stay out.
        aside &= aside.sum(axis=0) < _RARE * verdict.counted.sum(axis=0)
        verdict = sound.settled(FromRecords(sound, method, Timeline.of(data.field, time)), aside)[0]
    elif (causes != "").any():
        verdict = sound.settled(predict, aside)[0]
    return judge.scored(verdict.estimates, verdict.variances)._replace(counted=verdict.counted), causes


def _converted(judge: Judge, data: Transformed, scale: float, offset: float) -> Floats:
    """The values to judge, had the data been multiplied and shifted."""
    values = data.original.array.values * scale + offset
    (found,) = data.through(Side.of_stations(data.field), [values], _forward, 1)
    return found.reshape(len(judge.values), -1)[:, judge.observations.rows]


def _forward(steps: Steps, values: Floats) -> Floats:
    return steps.forward(values)[None]


def _chain_for(values: Floats, transform: Transforms) -> tuple[Chain, Bools]:
    """The transforms, and which values are negative amounts."""
    is_negative = values < 0
    if (
        transform is None
        and is_negative.sum() <= _MOST_NEGATIVE * np.sum(values == 0)
        and are_amounts(values[~is_negative])
    ):
        transform = Precipitation()
    chain = Chain.of(transform, "median")
    return chain, is_negative & any(isinstance(step, Precipitation) for step in chain.steps[:1])


def _is_dated(name: Hashable, variable: xr.Variable) -> bool:
    if not (holds_dates(variable) or is_time(name, variable)):
        return False
    try:
        Times.of(name, variable)
    except TypeError:
        return False
    return True


def _column_of_dates(obj: Located, place: dict[str, Any]) -> Any:
    """Of a long table, in which places repeat."""
    if not isinstance(obj, gpd.GeoDataFrame) or 2 * (
        place_numbers(*locate(obj, **place).flat_lon_lat()).max(initial=0) + 1
    ) > len(obj):
        return None
    names = [name for name in variable_names(obj) if name != obj.active_geometry_name]
    found = [name for name in names if _is_dated(name, column_variable(pd.DataFrame(obj), name))]
    if len(found) != 1:
        raise InputError(
            "Most places have several rows. Name the column that tells those apart, such as the date, "
            "with by=."
        )
    return found[0]


def _dimension_of_dates(field: Field) -> Hashable | None:
    labels = field.other_coords
    return next(
        (dim for dim in field.other_dims if dim in labels and _is_dated(dim, labels[dim].variable)), None
    )


def _as_table(table: gpd.GeoDataFrame, rows: Field, result: xr.Dataset) -> gpd.GeoDataFrame:
    """`rows` has the table's row at each date and station."""
    if clash := [name for name in result.data_vars if name in table]:
        raise InputError(f"The table has a column {clash[0]!r}, and so would the result. Rename or drop it.")
    numbers = rows.array.fillna(-1).values.astype(np.int64)
    order = np.argsort(numbers[numbers >= 0])
    columns = {
        str(name): array.variable.set_dims(rows.array.sizes).values[numbers >= 0][order]
        for name, array in result.items()
    }
    joined = table.assign(**columns)
    joined.attrs = table.attrs | result.attrs
    return joined

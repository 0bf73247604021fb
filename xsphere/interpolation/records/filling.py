"""Station records made complete."""

from collections.abc import Sequence
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from xsphere.core import parallel
from xsphere.core.arrays import Ints, MaybeLazy
from xsphere.errors import warn
from xsphere.interpolation.driver import labelled, shared_record
from xsphere.interpolation.kriging.kriging import Kriging
from xsphere.interpolation.records.layers import Layer, Timeline, observed_in_time, over_layers, picked
from xsphere.interpolation.transforms.chain import Chain, Transforms
from xsphere.interpolation.transforms.sides import Side
from xsphere.labeled.fields import Names
from xsphere.labeled.groups import By
from xsphere.labeled.locations import Located
from xsphere.labeled.results import cf_result, described, on_target, over_other_dims
from xsphere.labeled.times import fields_in_time
from xsphere.models import Model
from xsphere.spherical.sphere import Sphere

_ROW = "(row)"


@cf_result
def fill_gaps(
    obj: Located,
    var: Names = None,
    *,
    time: str = "time",
    model: Model | None = None,
    drift: str | Sequence[str] | None = None,
    transform: Transforms = None,
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
) -> xr.Dataset | gpd.GeoDataFrame:
    """Complete every station's record, from its own other dates and from the stations around it.

    Parameters
    ----------
    obj, var
        The records. NaN is a gap, and so is a row that a long table lacks. Lazy data give a lazy result.
    time
        The dimension or column that holds the time.
    model, drift, transform, by, sphere, lon, lat
        As for `krige` with `time`. A gap stays where a drift is unknown.

    Returns
    -------
    `<var>` with the observations untouched, `<var>_variance`, which is 0 for those, and the boolean `filled`;
    with several variables, each has its `<var>_filled`. A table keeps its rows and columns, and gains the
    rows that it lacked. Other data give a Dataset over the dates and stations.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> rng = np.random.default_rng(0)
    >>> values = rng.normal(0, 3, 20) + rng.normal(0, 1, (50, 1)) + rng.normal(0, 0.1, (50, 20))
    >>> places = {name: ("station", rng.uniform(0, 5, 20)) for name in ("lon", "lat")}
    >>> whole = xr.DataArray(values, {"time": range(50), **places}, ("time", "station"), "z")
    >>> found = fill_gaps(whole.where((whole.time > 9) | (whole.station > 0)))
    >>> int(found.filled.sum()), bool(abs(found.z - whole).max() < 0.4)
    (10, True)
    """
    chain = Chain.of(transform, True)
    asked = Kriging(model=model, drift=drift, time=time)
    fields = fields_in_time(obj, var, time, by, lon=lon, lat=lat, sphere=sphere or asked._sphere)
    variables: dict[str, xr.DataArray] = {}
    for field in fields:
        data, timeline = chain.applied(field, asked._drift), Timeline.of(field, time)
        method = data.suited(asked)
        assert isinstance(method, Kriging)
        observations = observed_in_time(data.field, method)
        found = over_layers(observations, method, timeline, partial(_at_stations, timeline.wanted))
        estimates, variances = data.restored(
            Side.of_stations(data.field), [*map(observations.placed, found.outputs)]
        )
        observed = field.array.data.astype(np.float64)
        is_gap = np.isnan(observed)
        outputs = [np.where(is_gap, estimates, observed), np.where(is_gap, variances, 0.0)]
        variables |= labelled(data, outputs, field.locations, found.record | data.details(method))
        variables["filled" if len(fields) == 1 else f"{field.name}_filled"] = over_other_dims(
            field,
            is_gap & ~np.isnan(estimates),
            field.locations.dims,
            described(f"whether {field.name} is an estimate"),
        )
    shared = shared_record([variables[field.name].attrs for field in fields])
    result = on_target(variables, fields[0].locations, shared, lazy=True)
    assert isinstance(result, xr.Dataset)
    if isinstance(obj, xr.Dataset | xr.DataArray):
        given = obj if isinstance(obj, xr.DataArray) else obj[fields[0].name]
        result = (
            result.transpose(*given.dims, ...) if set(given.dims) == set(fields[0].array.dims) else result
        )
    if any(field.is_lazy for field in fields):
        return result
    result = parallel.finish(result, lazy=False)
    for field in fields:
        if left := int(result[field.name].isnull().sum()):
            warn(
                f"{left:,} gap(s) of {field.name!r} stay, for want of a location, a drift or any other "
                "station."
            )
    if not isinstance(obj, gpd.GeoDataFrame):
        return result
    (rows,) = fields_in_time(obj.assign(**{_ROW: np.arange(len(obj))}), _ROW, time, by, lon=lon, lat=lat)
    return _as_table(obj, rows.array, result[list(variables)])


def _as_table(table: gpd.GeoDataFrame, rows: xr.DataArray, result: xr.Dataset) -> gpd.GeoDataFrame:
    """`rows` has the table's row at each date and station. New rows take what is fixed at their station."""
    numbers = rows.fillna(-1).values.astype(np.int64)
    is_given, where = numbers >= 0, np.nonzero(numbers < 0)
    order = np.argsort(numbers[is_given])
    is_numbered = table.index.name is None and table.index.dtype.kind in "iu"
    labels = [
        f"(index {level})" if name in (None, *table.columns) else name
        for level, name in enumerate(table.index.names)
    ]
    whole = table.reset_index(drop=True) if is_numbered else table.reset_index(names=labels)

    def like(axis: int) -> pd.DataFrame:
        """For each new row, a given one with its label along this axis."""
        some = np.moveaxis(numbers, axis, 0).reshape(numbers.shape[axis], -1).max(axis=1)
        return whole.iloc[some[where[axis]]].reset_index(drop=True)

    # Two stations at one place may swap their columns, so a few stations need not agree with themselves.
    stations, added = np.nonzero(is_given)[-1][order], like(-1)
    is_fixed = whole.drop(columns=table.active_geometry_name).groupby(stations).nunique() <= 1
    for name, own in is_fixed.items():
        added[name] = added[name].where(own.values[where[-1]] & (own.mean() > 0.5))
    added = added.assign(**{str(key): like(axis)[key] for axis, key in enumerate(rows.dims[:-1])})
    joined = pd.concat([whole, added], ignore_index=True) if len(added) else whole
    for name, array in result.items():
        joined[name] = np.append(array.values[is_given][order], array.values[where])
    if is_numbered:
        joined.index = table.index.append(pd.RangeIndex(len(added)) + table.index.max() + 1)
    else:
        joined = joined.set_index(labels).rename_axis(table.index.names)
    joined.attrs = table.attrs | result.attrs
    return joined


def _at_stations(dates: Ints, layer: Layer) -> list[MaybeLazy]:
    return [picked(one, dates) for one in layer.record.at_stations()]

"""Classes, such as land cover, as numbers that the nearest neighbour can carry, and back."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsphere.core import parallel
from xsphere.errors import warn
from xsphere.labeled.fields import UNNAMED, Field, Names
from xsphere.labeled.locations import Located

_FLAGS = ("flag_values", "flag_masks", "flag_meanings")


class Classes(NamedTuple):
    """By variable: the labels that its numbers stand for, and its CF flags."""

    labels: dict[Hashable, Any]
    flags: dict[Hashable, dict[str, Any]]

    def named(self, result: Any, source: Hashable, *names: Hashable) -> Any:
        """`result` with the classes of `source` in the variables of these `names`, by default the same."""
        for name in names or [source]:
            if isinstance(result, pd.DataFrame) and source in self.labels:
                result[name] = pd.Categorical.from_codes(
                    result[name].fillna(-1).astype(int), dtype=self.labels[source]
                )
            elif source in self.labels:
                codes, labels = result[name].variable, _as_array(self.labels[source])
                data = (
                    codes.data.map_blocks(_looked_up, labels, dtype=labels.dtype)
                    if parallel.is_lazy(codes.data)
                    else _looked_up(codes.data, labels)
                )
                result[name] = xr.Variable(codes.dims, data, codes.attrs)
            if not isinstance(result, pd.DataFrame):
                result[name].attrs |= self.flags.get(source, {})
        return result

    def all_named(self, result: Any) -> Any:
        for name in {*self.labels, *self.flags}:
            result = self.named(result, name)
        return result


NO_CLASSES = Classes({}, {})


def numbered(obj: Located, var: Names) -> tuple[Any, Classes]:
    """`obj` with numbers for the text and the categories among the variables that `var` names."""
    if isinstance(obj, xr.DataArray):
        key = UNNAMED if obj.name is None else str(obj.name)
        values, classes = numbered(xr.Dataset({key: obj.variable.to_base_variable()}), [key])
        return obj.copy(data=values[key].data) if classes.labels else obj, classes
    if not isinstance(obj, xr.Dataset | pd.DataFrame):
        return obj, NO_CLASSES
    own = [name for name in obj if name != getattr(obj, "active_geometry_name", None)]
    names = (
        own
        if var is None
        else [name for name in own if name in (var if isinstance(var, list | tuple) else [str(var)])]
    )
    text = [name for name in names if _holds_labels(obj[name])]
    if var is None and len(text) < len(names):  # the numbers are meant, and the text only names their places
        text = []
    flags = {
        name: found for name in names if (found := {k: v for k, v in obj[name].attrs.items() if k in _FLAGS})
    }
    obj, labels = obj.copy(deep=False), {}
    for name in text:
        old = obj[name]
        flat = old.data if isinstance(old, xr.DataArray) and old.dtype == "category" else old
        found = pd.Categorical(flat if old.dtype == "category" else np.ravel(old.to_numpy()))
        found = found.remove_categories([""]) if "" in found.categories else found
        codes, labels[name] = np.where(found.codes < 0, np.nan, found.codes).reshape(old.shape), found.dtype
        obj[name] = (old.dims, codes, old.attrs) if isinstance(old, xr.DataArray) else codes
    return obj, Classes(labels, flags)


def warn_of_averaged_flags(fields: list[Field]) -> None:
    for field in fields:
        if "flag_values" in field.array.attrs and "flag_meanings" in field.array.attrs:
            warn(f"{field.name!r} holds classes, whose numbers will be averaged. Use method='nearest'.")


def _holds_labels(values: Any) -> bool:
    if values.dtype == "category" or values.dtype.kind in "US":
        return True
    is_text = values.dtype.kind in "OT" and values.dtype.name != "geometry"
    return is_text and pd.api.types.infer_dtype(pd.Series(np.ravel(values.to_numpy())).dropna()) == "string"


def _as_array(dtype: pd.CategoricalDtype) -> np.ndarray:
    """With a last entry for no class, which netCDF can hold."""
    labels = dtype.categories.to_numpy()
    return np.append(labels, np.nan) if labels.dtype.kind in "biuf" else np.append(labels.astype(str), "")


def _looked_up(codes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return labels[np.nan_to_num(codes, nan=-1).astype(np.int64)]

"""CF ragged arrays: all stations' observations along one dimension, with a count or an index to part them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsphere.arrays import Ints
from xsphere.errors import InputError
from xsphere.located.coordinates import cf_attribute


@dataclass(frozen=True)
class Ragged:
    """The station of each observation, or -1 for space that the file leaves unused."""

    link: Hashable
    station_dim: Hashable
    sample_dim: Hashable
    owners: Ints

    def long(self, dataset: xr.Dataset) -> xr.Dataset:
        """The used observations, each with its station's variables."""
        used = np.flatnonzero(self.owners >= 0)
        owners = xr.Variable([self.sample_dim], self.owners[used])
        plain = dataset.drop_vars([self.link]).drop_indexes([self.station_dim], errors="ignore")
        return plain.isel({self.sample_dim: used}).isel({self.station_dim: owners})

    def time_name(self, dataset: xr.Dataset) -> Hashable:
        """The variable that dates the observations."""
        along = {key: v for key, v in dataset.variables.items() if v.dims == (self.sample_dim,)}
        for key, v in along.items():
            if v.attrs.get("axis") == "T" or "time" in (v.attrs.get("standard_name"), str(key).lower()):
                return key
        # Units alone are enough for CF, but other variables may be dates too.
        dates = [
            key
            for key, v in along.items()
            if v.dtype.kind == "M" or " since " in str(cf_attribute(v, "units"))
        ]
        if len(dates) == 1:
            return dates[0]
        raise InputError(
            f"The observations along {self.sample_dim!r} have no time. Say what orders them with by=."
        )


def is_link(variable: xr.Variable) -> bool:
    """Whether this is the count or the index."""
    return bool({"sample_dimension", "instance_dimension"} & set(variable.attrs))


def is_ragged(dataset: xr.Dataset) -> bool:
    return any(map(is_link, dataset.variables.values()))


def find_ragged(dataset: xr.Dataset, station_dims: tuple[Hashable, ...]) -> Ragged | None:
    """How observations belong to the stations along `station_dims`, if the dataset is ragged."""
    for name, link in dataset.variables.items():
        if (
            link.dims == station_dims
            and link.ndim == 1
            and link.attrs.get("sample_dimension") in dataset.dims
        ):
            sample_dim = link.attrs["sample_dimension"]
            return Ragged(name, link.dims[0], sample_dim, _counted(name, link, dataset.sizes[sample_dim]))
        if link.ndim == 1 and (link.attrs.get("instance_dimension"),) == station_dims:
            owners = link.fillna(-1).values.astype(np.int64)
            if owners.max(initial=-1) >= (count := dataset.sizes[station_dims[0]]):
                raise InputError(
                    f"{name!r} points to station {owners.max()}, but there are {count}, counted from 0. "
                    "Select stations after xsphere.to_geodataframe(), not before."
                )
            return Ragged(name, station_dims[0], link.dims[0], owners)
    return None


def _counted(name: Hashable, link: xr.Variable, samples: int) -> Ints:
    counts = link.fillna(0).values.astype(np.int64)
    if (counts < 0).any() or counts.sum() != samples:
        raise InputError(
            f"{name!r} counts {counts.sum()} observations, but there are {samples}. "
            "Select from a ragged file after xsphere.to_geodataframe(), not before."
        )
    return np.repeat(np.arange(len(counts)), counts)

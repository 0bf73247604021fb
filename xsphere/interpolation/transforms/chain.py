"""A list of transforms, applied to the data and undone on the estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial.hermite_e import hermegauss

from xsphere.conditioning.observations import require_values
from xsphere.core import parallel
from xsphere.core.arrays import Floats, MaybeLazy
from xsphere.core.checks import listing
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.interpolation.base import Method
from xsphere.interpolation.transforms.pointwise import Bounds, Transform
from xsphere.interpolation.transforms.precipitation import Amounts, Offset, Precipitation
from xsphere.interpolation.transforms.predictive import Steps
from xsphere.interpolation.transforms.sides import Side
from xsphere.labeled.fields import Field, as_rows
from xsphere.labeled.groups import variable_names
from xsphere.labeled.locations import Located
from xsphere.labeled.values import measured

Transforms: TypeAlias = Transform | Bounds | Sequence[Transform | Bounds] | None
Inverse: TypeAlias = bool | Literal["median", "unbiased"]

# Two nodes are exact for an affine function. 32 give a log-normal variance to 1e-9 up to a deviation of 2.
_AFFINE_RULE, _GENERAL_RULE = hermegauss(2), hermegauss(32)
_LEAST_DEFINED = 0.99


@dataclass(frozen=True)
class Chain:
    """A user's `transform=` and `inverse=`."""

    steps: tuple[Transform, ...] = ()
    bounds: tuple[Bounds, ...] = ()
    inverse: Inverse = True

    @classmethod
    def of(cls, transform: Transforms, inverse: Inverse) -> "Chain":
        given = () if transform is None else transform if isinstance(transform, list | tuple) else [transform]
        for step in given:
            if not isinstance(step, Transform | Bounds):
                found = f"the class {step.__name__}" if isinstance(step, type) else type(step).__name__
                raise InputTypeError(
                    f"transform takes objects such as xsphere.transforms.Log(), or a list, not {found}. "
                    "Wrap your own functions in Custom(forward, inverse)."
                )
        if not (
            isinstance(inverse, bool) or (isinstance(inverse, str) and inverse in ("median", "unbiased"))
        ):
            raise InputError(f"inverse must be True, False, 'median' or 'unbiased', not {inverse!r}.")
        bounds = tuple(step for step in given if isinstance(step, Bounds))
        if bounds and not inverse:
            raise InputError("Bounds are in the data's units, which inverse=False leaves. Drop one of them.")
        return cls(tuple(step for step in given if isinstance(step, Transform)), bounds, inverse)

    @property
    def is_affine(self) -> bool:
        return all(step._is_affine for step in self.steps)

    def suited(self, method: Method) -> Method:
        """The method, made to give what the inverse needs."""
        if method._quantiles or method._thresholds:
            method = method._with(variance=True)
        if self.is_affine or not self.inverse:
            return method
        if method._block:
            raise InputError(
                "The inverse of a cell's average is not the average of the inverse, so block= takes only "
                "Linear, LapseRate and Anomaly. Krige to a finer grid and average it, or pass inverse=False."
            )
        if not method._is_kriging or self.inverse == "median":
            return method
        return method._with(variance=True, _has_lagrange_terms=self.inverse == "unbiased")

    def applied(self, field: Field, drift: tuple[str, ...] = ()) -> "Transformed":
        if not self.steps:
            return Transformed(self, field, field, ())
        require_values(field)
        steps, fits, amounts = list(self.steps), [], None
        (values,) = parallel.blockwise(partial(_checked, field.name), field.array.data, outputs=1)
        for number, step in enumerate(steps):
            if isinstance(step, Precipitation):
                is_last = number == len(self.steps) - 1
                so_far = replace(field, array=field.array.copy(data=values))
                found = Amounts.of(step, so_far, drift if is_last and self.inverse else ())
                step = steps[number] = found.transform
                if is_last:
                    amounts, field = found, replace(field, source=_powered(field.source, found))
                    steps += found.offsets  # which this loop comes to
            side = Side.of_stations(field)
            inputs = step._inputs(side)
            _warn_of_lacking(step, field, values, inputs)
            fits.append(step._fit(values, side, *inputs))
            inputs += map(side.across, fits[-1].values())
            (values,) = parallel.blockwise(partial(_forward, step, field.name), values, *inputs, outputs=1)
        array = field.array.copy(data=values).drop_attrs(deep=False)
        array.attrs["long_name"] = f"transformed {field.name}"
        chain = replace(self, steps=tuple(steps))
        return Transformed(chain, field, replace(field, array=array), tuple(fits), amounts)


@dataclass(frozen=True)
class Transformed:
    """The `field` to interpolate, and the way back to the `original`."""

    chain: Chain
    original: Field
    field: Field
    fits: tuple[dict[str, MaybeLazy], ...]
    amounts: Amounts | None = None

    def suited(self, method: Method) -> Method:
        """The method for `field`."""
        method = self.chain.suited(method)
        if self.amounts is None or not method._is_kriging:
            return method
        taken = {offset.variable for offset in self.amounts.offsets}
        drift = {"drift": tuple(name for name in method._drift if name not in taken)} if taken else {}
        return method._with(_amounts=self.amounts, **drift)

    def target(self, to: Located) -> Located:
        """With its drifts transformed as those of `field` are."""
        return _powered(to, self.amounts) if self.amounts else to

    @property
    def reported(self) -> Field:
        """The field in whose units the results are."""
        return self.original if self.chain.inverse else self.field

    def on_dates_of(self, labels: Field) -> "Transformed":
        """For estimates whose other dimensions are those of `labels`."""
        if labels.array is self.field.array:
            return self
        if self.chain.inverse and any(values.ndim for fit in self.fits for values in fit.values()):
            raise InputError(
                "A transform that is fitted date by date cannot be undone at the target's own times. Give "
                "it its numbers, or use drift=."
            )
        original = labels.array.drop_attrs(deep=False).assign_attrs(self.original.array.attrs)
        return replace(self, original=replace(labels, array=original), field=labels)

    def is_lazy_at(self, side: Side) -> bool:
        """Whether the user gave anything lazy that the result depends on."""
        lazy_reads = []

        def read(name: str) -> MaybeLazy:
            values = side.read(name)
            lazy_reads.append(parallel.is_lazy(values))
            return values

        for step in self.chain.steps if self.chain.inverse else ():
            if not isinstance(step, Offset):  # whose variable is a drift, which the caller looks at
                step._inputs(replace(side, read=read))
        return self.field.is_lazy or any(lazy_reads)

    def details(self, method: Method) -> dict[str, Any]:
        """The attributes that record the transforms, with what was fitted unless that is lazy."""
        chain = self.chain
        if not (chain.steps or chain.bounds):
            return {}
        statistic = "mean" if chain.inverse is True else chain.inverse
        back = "none" if not chain.inverse else statistic if method._has_variance else "direct"
        fitted = {
            name: values.ravel().tolist() if values.ndim else values.item()
            for fit in self.fits
            for name, values in fit.items()
            if isinstance(values, np.ndarray)
        }
        return {
            "transform": ", ".join(map(repr, chain.steps + chain.bounds)),
            "back_transform": back,
            **fitted,
        }

    def restored(self, side: Side, outputs: Sequence[MaybeLazy]) -> list[MaybeLazy]:
        """The estimates, and the variances if there are any, in the units of `reported`."""
        chain = self.chain
        if not (chain.inverse and (chain.steps or chain.bounds)):
            return [*outputs]
        return self.through(side, outputs, partial(_restore, chain.inverse), min(len(outputs), 2))

    def through(
        self, side: Side, arrays: Sequence[MaybeLazy], function: Callable[..., Floats], outputs: int
    ) -> list[MaybeLazy]:
        """The `outputs` that `function` stacks, from the `Steps` back to `reported` and blocks of
        `arrays`."""
        chain = self.chain if self.chain.inverse else Chain()
        inputs = [
            [*step._inputs(side), *map(side.across, fit.values())]
            for step, fit in zip(chain.steps, self.fits, strict=False)
        ]
        call = partial(_with_steps, function, chain, [len(arrays), *map(len, inputs)])
        return parallel.blockwise(call, *arrays, *(array for own in inputs for array in own), outputs=outputs)


def untransformed(
    arrays: Sequence[MaybeLazy], function: Callable[..., Floats], outputs: int
) -> list[MaybeLazy]:
    """`Transformed.through`, where there is no transform."""
    return parallel.blockwise(
        partial(_with_steps, function, Chain(), [len(arrays)]), *arrays, outputs=outputs
    )


def _powered(obj: Any, amounts: Amounts) -> Any:
    for name in amounts.powered:
        is_itself = isinstance(obj, xr.DataArray) and obj.name == name and name not in obj.coords
        obj = obj.to_dataset() if is_itself else obj
        if name not in variable_names(obj):
            continue  # whatever needs it says so
        own = obj[name].astype(np.float64) if isinstance(obj, pd.DataFrame) else measured(obj[name]).variable
        values = {name: own.clip(0) ** amounts.transform.exponent}
        obj = obj.assign_coords(values) if name in getattr(obj, "coords", ()) else obj.assign(**values)
    return obj


def _checked(name: str, block: np.ndarray) -> Floats:
    return as_rows(block.reshape(1, -1), name).reshape(1, *block.shape)


def _lacking(inputs: Sequence[Any]) -> Any:
    return sum((pd.isna(array) for array in inputs), np.False_)


def _warn_of_lacking(step: Transform, field: Field, values: MaybeLazy, inputs: list[MaybeLazy]) -> None:
    if not inputs or any(map(parallel.is_lazy, inputs)):
        return
    lost = np.broadcast_to(_lacking(inputs), values.shape)
    if isinstance(values, np.ndarray):
        lost = lost & ~np.isnan(values)
    stations = lost.any(axis=tuple(range(len(field.other_dims)))).ravel()
    if count := (stations & ~np.isnan(field.locations.vectors()[:, 0])).sum():
        warn(f"Skipping values of {field.name!r} at {count:,} station(s) that lack what {step!r} needs.")


def _forward(step: Transform, name: str, values: Floats, *inputs: Floats) -> Floats:
    with np.errstate(all="ignore"):
        result = step._forward(values, *inputs)
    gaps = np.isnan(values) | _lacking(inputs)
    outside = ~(gaps | np.isfinite(result))
    if outside.any():
        raise InputError(
            f"{step!r} needs {step._domain}, but gets {listing(np.unique(values[outside]), most=4)} from "
            f"{name!r}. Change the transform, or make those values NaN."
        )
    return np.where(gaps, np.nan, result)[None]


def _with_steps(function: Callable[..., Floats], chain: Chain, counts: list[int], *blocks: Floats) -> Floats:
    """`counts` says how many of `blocks` are for the function, and then for each step."""
    remaining = iter(blocks)
    arrays, *inputs = (list(islice(remaining, count)) for count in counts)
    with np.errstate(all="ignore"):
        return function(Steps(list(zip(chain.steps, inputs, strict=True)), chain.bounds), *arrays)


def _restore(
    inverse: Inverse,
    steps: Steps,
    estimates: Floats,
    variances: Floats | None = None,
    lagrange_terms: Floats | float = 0.0,
) -> Floats:
    found = steps.inverse(estimates)
    if variances is None:
        return steps.bounded(found)[None]
    mean, variance = moments(steps.inverse, estimates, variances, affine=steps.is_affine)
    if not steps.is_affine and inverse == "unbiased":
        found = smoothed(steps.inverse, estimates, variances - 2 * lagrange_terms)
    elif not steps.is_affine and inverse is True:
        found = mean
    return np.stack([steps.bounded(found), variance + (mean - found) ** 2])


def moments(
    function: Callable[[Floats], Floats], mean: Floats, variance: Floats, *, affine: bool
) -> tuple[Floats, Floats]:
    """By Gauss-Hermite quadrature over the part where `function` is finite; NaN if that is under 99%."""
    nodes, weights = _AFFINE_RULE if affine else _GENERAL_RULE
    centre, deviation = function(mean), np.sqrt(np.maximum(variance, 0))
    mass, first, second = np.zeros((3, *centre.shape))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        # Departures from the centre keep a small variance from cancelling against a large mean.
        departure = function(mean + node * deviation) - centre
        defined = np.isfinite(departure)
        departure[~defined] = 0
        mass += weight * defined
        first += weight * departure
        second += weight * departure**2
    mass[mass < _LEAST_DEFINED] = np.nan
    shift = first / mass
    return centre + shift, np.maximum(second / mass - shift**2, 0)


def smoothed(function: Callable[[Floats], Floats], mean: Floats, variance: Floats) -> Floats:
    """The mean of `moments`, continued to negative variances: exactly, for exponentials and squares."""
    centre = function(mean)
    once, twice = (moments(function, mean, times * np.abs(variance), affine=False)[0] for times in (1, 2))
    growth = (twice - once) / (once - centre)
    return np.where(variance < 0, centre - (once - centre) / np.where(growth > 0.1, growth, 1), once)

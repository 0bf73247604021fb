"""A list of transforms, applied to the data and undone on the estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from xsphere import parallel
from xsphere.arrays import Floats, MaybeLazy
from xsphere.checks import listing
from xsphere.conditioning.observations import Source, require_values
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.interpolation.kriging.method import Kriging
from xsphere.interpolation.method import Method
from xsphere.interpolation.transforms.base import Transform
from xsphere.interpolation.transforms.moments import moments
from xsphere.interpolation.transforms.pointwise import Bounds
from xsphere.interpolation.transforms.sides import Side, blockwise
from xsphere.located.fields import Field, as_rows

Transforms: TypeAlias = Transform | Bounds | Sequence[Transform | Bounds] | None
Inverse: TypeAlias = bool | Literal["median"]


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
        if not (isinstance(inverse, bool) or (isinstance(inverse, str) and inverse == "median")):
            raise InputError(f"inverse must be True, False or 'median', not {inverse!r}.")
        bounds = tuple(step for step in given if isinstance(step, Bounds))
        if bounds and not inverse:
            raise InputError("Bounds are in the data's units, which inverse=False leaves. Drop one of them.")
        return cls(tuple(step for step in given if isinstance(step, Transform)), bounds, inverse)

    @property
    def is_affine(self) -> bool:
        return all(step._is_affine for step in self.steps)

    def suited(self, method: Method) -> Method:
        """The method, made to give what the inverse needs."""
        if self.is_affine or not self.inverse:
            return method
        if method._block:
            raise InputError(
                "The inverse of a cell's average is not the average of the inverse, so block= takes only "
                "Linear, LapseRate and Anomaly. Krige to a finer grid and average it, or pass inverse=False."
            )
        needs_variance = isinstance(method, Kriging) and self.inverse is True
        return replace(method, variance=True) if needs_variance else method  # type: ignore[type-var]

    def applied(self, source: Source, field: Field) -> "Transformed":
        if not self.steps:
            return Transformed(self, field, field, ())
        require_values(field)
        side, fits = Side.of_stations(source, field), []
        (values,) = blockwise(partial(_checked, field.name), field.array.data, outputs=1)
        for step in self.steps:
            inputs = step._inputs(side)
            _warn_of_lacking(step, field, values, inputs)
            fits.append(step._fit(values, side, *inputs))
            inputs += map(side.across, fits[-1].values())
            (values,) = blockwise(partial(_forward, step, field.name), values, *inputs, outputs=1)
        array = field.array.copy(data=values).drop_attrs(deep=False)
        array.attrs["long_name"] = f"transformed {field.name}"
        return Transformed(self, field, replace(field, array=array), tuple(fits))


@dataclass(frozen=True)
class Transformed:
    """The `field` to interpolate, and the way back to the `original`."""

    chain: Chain
    original: Field
    field: Field
    fits: tuple[dict[str, MaybeLazy], ...]

    @property
    def reported(self) -> Field:
        """The field in whose units the results are."""
        return self.original if self.chain.inverse else self.field

    def is_lazy_at(self, side: Side) -> bool:
        """Whether the user gave anything lazy that the result depends on."""
        lazy_reads = []

        def read(name: str) -> MaybeLazy:
            values = side.read(name)
            lazy_reads.append(parallel.is_lazy(values))
            return values

        for step in self.chain.steps if self.chain.inverse else ():
            step._inputs(replace(side, read=read))
        return self.field.is_lazy or any(lazy_reads)

    def details(self, method: Method) -> dict[str, Any]:
        """The attributes that record the transforms, with what was fitted unless that is lazy."""
        chain = self.chain
        if not (chain.steps or chain.bounds):
            return {}
        statistic = "mean" if chain.inverse is True else "median"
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

    def restored(self, side: Side, outputs: list[MaybeLazy]) -> list[MaybeLazy]:
        """The estimates, and the variances if there are any, in the units of `reported`."""
        chain = self.chain
        if not (chain.inverse and (chain.steps or chain.bounds)):
            return outputs
        inputs = [
            [*step._inputs(side), *map(side.across, fit.values())]
            for step, fit in zip(chain.steps, self.fits, strict=True)
        ]
        undo = partial(_restore, chain, [len(outputs), *map(len, inputs)])
        return blockwise(undo, *outputs, *(array for own in inputs for array in own), outputs=len(outputs))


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


def _restore(chain: Chain, counts: list[int], *blocks: Floats) -> Floats:
    """`counts` says how many of `blocks` are the method's outputs, and then each step's inputs."""
    remaining = iter(blocks)
    outputs, *inputs = (list(islice(remaining, count)) for count in counts)

    def inverse(values: Floats) -> Floats:
        for step, own in zip(chain.steps[::-1], inputs[::-1], strict=True):
            values = step._inverse(values, *own)
        return np.where(np.isinf(values), np.nan, values)

    with np.errstate(all="ignore"):
        results = [inverse(outputs[0])]
        if len(outputs) == 2:
            mean, variance = moments(inverse, outputs[0], outputs[1], affine=chain.is_affine)
            if chain.inverse == "median" or chain.is_affine:
                results.append(variance + (mean - results[0]) ** 2)
            else:
                results = [mean, variance]
    for bounds in chain.bounds:
        results[0] = np.clip(results[0], bounds.lower, bounds.upper)
    return np.stack(results)

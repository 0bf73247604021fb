"""Checks of arguments, so that the same mistake gets the same message everywhere."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import cache, wraps
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from dask.utils import format_bytes
from numpy.typing import ArrayLike

from xsphere.core.arrays import Floats
from xsphere.errors import InputError, InputTypeError

T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])

_DEEPEST = 32

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, for a message."""
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in islice(items, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)


def require_number(name: str, value: Any) -> float:
    if isinstance(getattr(value, "shape", None), tuple) and value.shape == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    return float(value)


def require_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = require_number(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'above zero'}, not {number:g}.")
    return number


def require_level(level: Any) -> float:
    """A level of confidence."""
    if not 0 < (number := require_number("level", level)) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {number:g}.")
    return number


def require_count(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {value:,}. Ask for less.")
    return int(value)


def require_choice(name: str, value: T, choices: Collection[T]) -> T:
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices, most=30)}, not {value!r}.")
    return value


def require_floats(name: str, values: ArrayLike) -> Floats:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"{name} must be numbers: {error}.") from None


def require_labels(name: str, values: ArrayLike | None) -> tuple[float, ...]:
    """No number, one or several, that will label a dimension."""
    labels = np.atleast_1d(require_floats(name, () if values is None else values))
    if labels.ndim != 1 or not np.isfinite(labels).all() or len(np.unique(labels)) < len(labels):
        raise InputError(f"{name} must be a flat list of finite numbers without repeats, not {values!r}.")
    return tuple(labels.tolist())


def require_distances(name: str, values: ArrayLike) -> Floats:
    """A list of distances that starts at zero or above and increases."""
    distances = np.atleast_1d(require_floats(name, values))
    if distances.ndim != 1 or distances.size == 0:
        raise InputError(f"{name} must be a flat list of distances, not an array of shape {distances.shape}.")
    if not np.isfinite(distances).all() or distances[0] < 0 or (np.diff(distances) <= 0).any():
        raise InputError(
            f"{name} must be finite, not negative and increasing, but are {listing(distances)}. "
            "Sort them and drop repeats."
        )
    return distances


def require_bounds(bounds: ArrayLike) -> tuple[float, float, float, float]:
    """West, south, east and north, with east beyond west even across the antimeridian."""
    values = require_floats("bounds", bounds)
    if values.shape != (4,) or not np.isfinite(values).all():
        raise InputError(f"bounds must be four numbers, (west, south, east, north), not {bounds!r}.")
    west, south, east, north = values.tolist()
    if east < west:
        east += 360
    if not (-90 <= south < north <= 90 and 0 < east - west <= 360):
        raise InputError(
            f"bounds {bounds!r} are no box on the globe. The order is (west, south, east, north), with "
            "-90 <= south < north <= 90 and a width above 0 and at most 360."
        )
    return west, south, east, north


def require_shallow(name: str, stored: Any) -> None:
    """Refuse dictionaries and lists that are nested too deep to read, or that contain themselves."""
    level = [stored]
    for _ in range(_DEEPEST):
        nested = {id(one): one for one in level if isinstance(one, Mapping | list | tuple)}.values()
        level = [item for one in nested for item in (one.values() if isinstance(one, Mapping) else one)]
    if any(isinstance(one, Mapping | list | tuple) for one in level):
        raise InputError(
            f"{name} is nested more than {_DEEPEST} deep, so it is not from to_dict(). Check its source."
        )


def require_seed(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from zero up, or None, not {seed!r}.") from None


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse `work` before it allocates `size` bytes that this process cannot have."""
    limit = memory_limit()
    if size > limit:
        needed = format_bytes(int(size)) if size < 2**60 else "over 1,000 PiB"
        raise InputError(f"{work} needs {needed} of memory, but there is {format_bytes(limit)}. {remedy}")


def memory_limit() -> int:
    of_process = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else 0
    return min(limit for limit in (*_machine_limits(), of_process) if limit > 0)


@cache
def _machine_limits() -> list[int]:
    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return limits


def formerly(**older: str) -> Callable[[Function], Function]:
    """Lets a function take each parameter by an older name too, as in `formerly(region="window")`."""

    def decorate(function: Any) -> Any:
        @wraps(function)
        def either_way(*arguments: Any, **options: Any) -> Any:
            for name, old in older.items():
                if old in options:
                    if name in options:
                        raise InputTypeError(f"{old}= is another name for {name}=. Give only one.")
                    options[name] = options.pop(old)
            return function(*arguments, **options)

        # The signature has both, with the older name where it always stood.
        signature = inspect.signature(function)
        own = signature.parameters.values()
        kept = [one.replace(name=older.get(one.name, one.name)) for one in own]
        added = [one.replace(kind=one.KEYWORD_ONLY) for one in own if one.name in older]
        added = [one.replace(default=None) if one.default is one.empty else one for one in added]
        vars(either_way).update(
            __signature__=signature.replace(parameters=kept + added), __renamed__=signature
        )
        return either_way

    return decorate

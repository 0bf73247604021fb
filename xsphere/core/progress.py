"""Progress bars: for work that takes a while, where someone is watching."""

import sys
from collections.abc import Iterator
from typing import Any

import dask
from dask.callbacks import Callback

_SETTING = "xsphere.progress"
_SECONDS_BEFORE_SHOWING = 1.5


def progress(show: bool | None) -> dask.config.set:
    """Turn progress bars on or off, from now on or, used with `with`, within a block.

    By default (None) they appear on terminals and in notebooks, once a call has run for a second or two.
    The environment variable DASK_XSPHERE__PROGRESS=False turns them off too.

    Parameters
    ----------
    show
        True or False, or None for the default.

    Returns
    -------
    A context manager that restores the earlier setting.

    Examples
    --------
    >>> import xsphere
    >>> with xsphere.progress(False):
    ...     k = xsphere.grid(30).sphere.ripley_k()
    """
    return dask.config.set({_SETTING: show})


def is_wanted() -> bool:
    setting = dask.config.get(_SETTING, None)
    if setting is not None:
        return bool(setting)
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def announce(text: str) -> None:
    if is_wanted():
        from tqdm.auto import tqdm

        tqdm.write(f"xsphere: {text}", file=sys.stderr)


def bar(total: int | None, unit: str) -> Any:
    """A tqdm bar that leaves nothing behind, and does nothing unless it is wanted."""
    from tqdm.auto import tqdm

    return tqdm(
        total=total,
        unit=unit,
        desc="xsphere",
        delay=_SECONDS_BEFORE_SHOWING,
        leave=False,
        disable=not is_wanted(),
    )


def steps(most: int) -> Iterator[int]:
    """`range(most)` for a search that usually ends sooner, counted on a bar."""
    with bar(None, "step") as shown:
        for step in range(most):
            yield step
            shown.update()


def local_callbacks(shown: Any) -> list[Any]:
    """For a local scheduler: the user's own callbacks, and one that moves `shown`."""

    def start(graph: Any, state: dict[str, Any]) -> None:
        shown.total = len(state["ready"]) + len(state["waiting"])

    return [*Callback.active, (None, start, None, lambda *_: shown.update(), None)]

"""The `xsphere` command: runs one analysis, and turns whatever goes wrong into a line and an exit status."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import dask
from tqdm import tqdm

import xsphere
from xsphere.cli import outputs
from xsphere.cli.arguments import LOCAL_SCHEDULERS, UsageError, parse
from xsphere.errors import InputError, XsphereError

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default the process's own, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", xsphere.XsphereWarning)
            warnings.showwarning = _show_warning
            _run(parse(arguments))
    except UsageError as error:
        _say("error", error)
        return _MISUSED
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED  # A reader such as `head` has seen enough.
    except Exception as error:
        if os.environ.get("XSPHERE_TRACEBACK"):
            raise
        _say("error", _explained(error))
        return _FAILED
    return 0


def _run(options: Namespace) -> None:
    outputs.check(options.output, options.plot, inputs=[options.file, getattr(options, "to", None)])
    with xsphere.progress(False) if options.quiet else nullcontext(), _scheduler(options.scheduler):
        outputs.deliver(options.run(options), options.output, options.plot)


@contextmanager
def _scheduler(name: str | None) -> Iterator[None]:
    if name is None:
        yield
    elif name in LOCAL_SCHEDULERS:
        with dask.config.set(scheduler=name):
            yield
    else:
        with _client(name):
            yield


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("A cluster needs xsphere's 'distributed' extra. Install it.") from error
    try:
        return Client(address)
    except OSError as error:
        raise InputError(f"No Dask scheduler answered at {address}: {error}") from error


def _explained(error: Exception) -> str:
    if isinstance(error, XsphereError | ImportError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    return f"{type(error).__name__}: {error} (set XSPHERE_TRACEBACK=1 to see where)"


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _say(level: str, message: object) -> None:
    # Written through tqdm, so that the line does not land in the middle of a bar.
    tqdm.write(f"xsphere: {level}: {' '.join(str(message).split())}", file=sys.stderr)

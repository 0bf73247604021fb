"""The `xsphere` command: runs one analysis, and turns whatever goes wrong into a line and an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from xsphere.cli.advice import in_flags
from xsphere.cli.arguments import UsageError, parse
from xsphere.errors import XsphereError, XsphereWarning

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default the process's own, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", XsphereWarning)
            warnings.showwarning = _show_warning
            options = parse(arguments)
            from xsphere.cli.running import run  # which takes seconds, and --help should not

            run(options)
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


def _explained(error: Exception) -> str:
    if isinstance(error, XsphereError | ImportError):
        return in_flags(str(error))
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    return f"{type(error).__name__}: {error} (set XSPHERE_TRACEBACK=1 to see where)"


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", in_flags(str(message)))


def _say(level: str, message: object) -> None:
    from tqdm import tqdm  # so that the line does not land in the middle of a bar

    tqdm.write(f"xsphere: {level}: {' '.join(str(message).split())}", file=sys.stderr)

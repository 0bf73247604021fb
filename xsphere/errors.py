"""The errors and the warning that xsphere raises."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE_FOLDER = Path(__file__).parent


class XsphereError(Exception):
    """Base of every error that xsphere raises. Each is also a ValueError or a TypeError."""


class InputError(XsphereError, ValueError):
    """An argument or the data has a value that the operation cannot take."""


class InputTypeError(XsphereError, TypeError):
    """An argument is the wrong kind of object."""


class XsphereWarning(UserWarning):
    """The operation went on, but the result may not be what was meant."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and _PACKAGE_FOLDER in Path(frame.f_code.co_filename).parents:
        frame = frame.f_back
        level += 1
    warnings.warn(message, XsphereWarning, stacklevel=level)

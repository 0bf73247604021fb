"""The warnings that fits of every kind share."""

from collections.abc import Sequence

from xsphere.errors import warn
from xsphere.models import Model


def warn_of_bounds(names: Sequence[str], model: Model, remedy: str) -> None:
    warn(
        f"The fit ended with {' and '.join(names)} on a bound of the search: {model!r}. The model is valid, "
        f"but the data do not determine that value: fix it by keyword, {remedy}."
    )


def warn_unsettled(model: Model, remedy: str) -> None:
    warn(f"The fit stopped before it settled, at {model!r}. Fix a parameter, {remedy}.")

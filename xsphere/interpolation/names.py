"""Methods by name."""

from collections.abc import Callable

from xsphere.checks import listing, require_choice
from xsphere.errors import InputTypeError
from xsphere.interpolation.kriging.method import Kriging
from xsphere.interpolation.method import Method

METHODS: dict[str, Callable[[], Method]] = {
    "kriging": Kriging,
}


def method_of(method: str | Method) -> Method:
    """The method itself, or the one of that name with its default options."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise InputTypeError(
            f"method must be one of {listing(METHODS)} or an object such as Kriging(model=...), "
            f"not {method!r}."
        )
    return METHODS[require_choice("method", method, METHODS)]()

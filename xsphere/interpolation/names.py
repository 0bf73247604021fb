"""Methods by name."""

from collections.abc import Callable

from xsphere.checks import listing, require_choice
from xsphere.errors import InputTypeError
from xsphere.interpolation.inverse_distance import InverseDistance
from xsphere.interpolation.kernel_smoother import KernelSmoother
from xsphere.interpolation.kriging.method import Kriging
from xsphere.interpolation.method import Method
from xsphere.interpolation.multiquadric import Multiquadric
from xsphere.interpolation.nearest import Nearest
from xsphere.interpolation.spline import Spline
from xsphere.interpolation.triangulation import Triangulation

METHODS: dict[str, Callable[[], Method]] = {
    "kriging": Kriging,
    "inverse_distance": InverseDistance,
    "kernel_smoother": KernelSmoother,
    "multiquadric": Multiquadric,
    "spline": Spline,
    "triangulation": Triangulation,
    "nearest": Nearest,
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

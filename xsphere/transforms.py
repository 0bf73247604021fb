"""Changes of variable for `transform=` in `interpolate`, `krige` and `cross_validate`."""

from xsphere.documentation import complete as _complete
from xsphere.interpolation.transforms.physical import Anomaly, Custom, LapseRate
from xsphere.interpolation.transforms.pointwise import (
    Angular,
    Bounds,
    BoxCox,
    Cos,
    Exp,
    Linear,
    Log,
    Logistic,
    Power,
    Sin,
    Tan,
)
from xsphere.interpolation.transforms.precipitation import Precipitation

__all__ = [
    "Angular",
    "Anomaly",
    "Bounds",
    "BoxCox",
    "Cos",
    "Custom",
    "Exp",
    "LapseRate",
    "Linear",
    "Log",
    "Logistic",
    "Power",
    "Precipitation",
    "Sin",
    "Tan",
]

for _name in __all__:
    _complete(globals()[_name], f"transforms.{_name}")

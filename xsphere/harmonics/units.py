"""The units of derivatives, and the units and CF names of what follows from a wind."""

import re

from xsphere.errors import InputError
from xsphere.geometry.sphere import Sphere
from xsphere.located.fields import Field
from xsphere.located.results import described

SPEED, RATE = "m s-1", "s-1"

_SECOND = r"s(ec(ond)?)?"
_PER_SECOND = rf"((/|per){_SECOND}|[.*]?{_SECOND}(\^|\*\*)?-1)"
_SPELLINGS = {SPEED: rf"m(et(er|re)s?)?{_PER_SECOND}", RATE: rf"1?{_PER_SECOND}"}

# The long name, the power of length that multiplies the wind's units, and the standard name.
_DERIVED = {
    "vorticity": ("relative vorticity", -1, "atmosphere_upward_relative_vorticity"),
    "absolute_vorticity": ("absolute vorticity", -1, "atmosphere_upward_absolute_vorticity"),
    "divergence": ("divergence", -1, "divergence_of_wind"),
    "streamfunction": ("streamfunction", 1, "atmosphere_horizontal_streamfunction"),
    "velocity_potential": ("velocity potential", 1, "atmosphere_horizontal_velocity_potential"),
}


def length_of(sphere: Sphere) -> tuple[float, str]:
    """The radius and its unit for derivatives: metres for a sphere in km, and otherwise the sphere's own."""
    return (1000 * sphere.radius, "m") if sphere.units == "km" else (sphere.radius, sphere.units)


def times_length(units: str | None, sphere: Sphere, power: int) -> str:
    """`units` times a power of the unit of length. An inverse operation undoes what a derivative added."""
    unit = length_of(sphere)[1]
    factor, inverse = (unit if p == 1 else f"{unit}{p}" for p in (power, -power))
    if units in (None, "", "1"):
        return factor
    if power > 0 and f" {units}".endswith(f" {inverse}"):
        return str(units).removesuffix(inverse).strip() or "1"
    return f"{units} {factor}"


def speed_units(u: Field, v: Field) -> str:
    return _common_units(u, v, SPEED)


def speed_from_rates(vorticity: Field, divergence: Field) -> str:
    units, sphere = _common_units(vorticity, divergence, RATE), vorticity.locations.sphere
    return SPEED if (units, length_of(sphere)[1]) == (RATE, "m") else times_length(units, sphere, 1)


def wind_units(speed: str, sphere: Sphere, power: int) -> str:
    """The units of a wind times (1) or over (-1) a length."""
    if (speed, length_of(sphere)[1]) == (SPEED, "m"):
        return RATE if power < 0 else "m2 s-1"
    return times_length(speed, sphere, power)


def derived_attrs(name: str, u: Field, v: Field) -> dict[str, str]:
    """CF's names are for air, so another flow, or one in other units, gets none."""
    long_name, power, standard_name = _DERIVED[name]
    attrs = described(long_name, wind_units(speed_units(u, v), u.locations.sphere, power))
    is_air = str(u.array.attrs.get("standard_name", "wind")).endswith("wind")
    return (
        attrs | {"standard_name": standard_name} if is_air and attrs["units"] in (RATE, "m2 s-1") else attrs
    )


def component_attrs(units: str, flow: str = "wind") -> dict[str, dict[str, str]]:
    attrs = {"u": described(f"eastward {flow}", units), "v": described(f"northward {flow}", units)}
    if (flow, units) == ("wind", SPEED):
        attrs["u"]["standard_name"], attrs["v"]["standard_name"] = "eastward_wind", "northward_wind"
    return attrs


def _common_units(first: Field, second: Field, usual: str) -> str:
    """The units that two variables state, and the `usual` ones for any spelling of them or for none."""
    stated = {
        usual if re.fullmatch(_SPELLINGS[usual], field.units.replace(" ", ""), re.IGNORECASE) else field.units
        for field in (first, second)
        if field.units
    }
    if len(stated) > 1:
        raise InputError(
            f"{first.name!r} is in {first.units!r}, but {second.name!r} in {second.units!r}. "
            "Convert one of them."
        )
    return stated.pop() if stated else usual

"""Axis labels from CF attributes."""

import xarray as xr


def label_of(array: xr.DataArray, name: str | None = None) -> str:
    name = name or array.attrs.get("long_name", array.name)
    units = str(array.attrs.get("units", "1")).replace("^2", "²")
    return literal(f"{name or ''}" if units == "1" else f"{name} ({units})")


def literal(text: str) -> str:
    """Text that matplotlib will not read as a formula."""
    return text.replace("$", r"\$")

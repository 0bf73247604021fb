"""Models as text, and back from their stored forms."""

import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from xsphere.core.checks import listing, require_choice, require_count, require_shallow
from xsphere.errors import InputError, InputTypeError
from xsphere.models.axial import AxialFourier, AxiallySymmetric
from xsphere.models.coregionalization import Coregionalization
from xsphere.models.estimation import Calibration
from xsphere.models.families import FAMILIES
from xsphere.models.helmholtz import Helmholtz
from xsphere.models.latitude_matern import LatitudeMatern
from xsphere.models.model import (
    CALIBRATED_FORMAT,
    FORMAT_VERSION,
    PLAIN_FORMAT,
    Anisotropic,
    Model,
    Product,
    Sum,
    Varying,
    require_model,
)
from xsphere.models.space_time import Persistence, SpaceTime, StationRecords
from xsphere.models.spectral import Spectral
from xsphere.spherical.sphere import Sphere

# Each kind of model, and the arguments that it stores.
_KINDS: dict[str, tuple[type[Model | Coregionalization], tuple[str, ...]]] = {
    **{name: (kind, (*kind._numbers(), "metric", "sphere")) for name, kind in FAMILIES.items()},
    Spectral.family: (Spectral, ("power", "nugget", "sphere")),
    Anisotropic.family: (Anisotropic, ("model", "angle", "factor")),
    Varying.family: (Varying, ("model", "covariate", "origin")),
    AxiallySymmetric.family: (
        AxiallySymmetric,
        ("amplitude", "decay", "persistence", "offset", "shear", "nugget", "zonal", "meridional", "sphere"),
    ),
    AxialFourier.family: (AxialFourier, ("lat", "wavenumbers", "factors", "taper", "nugget", "sphere")),
    SpaceTime.family: (SpaceTime, ("space", "time_scale", "exponent", "interaction", "noise")),
    StationRecords.family: (
        StationRecords,
        ("lasting", "seasonal", "departures", "own_persistence", "persistence"),
    ),
    Helmholtz.family: (Helmholtz, ("rotational", "divergent", "nugget", "factor", "pole")),
    LatitudeMatern.family: (LatitudeMatern, ("lat", "variances", "scales", "smoothness", "nugget", "sphere")),
    Product.family: (Product, ("factors",)),
    Sum.family: (Sum, ("terms",)),
    Coregionalization.family: (Coregionalization, ("variables", "structures", "matrices", "nugget")),
}
_OPTIONAL_MODELS = ("seasonal", "rotational", "divergent")


def model_from_dict(stored: Mapping[str, Any]) -> Model | Coregionalization:
    """The model that `to_dict` stored.

    Parameters
    ----------
    stored
        What a model's `to_dict` gave, or a result's attribute `model` read as JSON.

    Returns
    -------
    A model equal to the one that was stored.

    Examples
    --------
    >>> from xsphere.models import Exponential
    >>> model_from_dict(Exponential(variance=2, scale=100).to_dict())
    Exponential(variance=2, scale=100, nugget=0)
    """
    require_shallow("A stored model", stored)
    if not isinstance(stored, Mapping):
        raise InputTypeError(
            f"A stored model must be a dict from to_dict(), not {stored!r}. Read JSON text with json.loads."
        )
    known = FORMAT_VERSION if "calibration" in stored else PLAIN_FORMAT
    if require_count("A stored model's 'format'", stored.get("format")) > known:
        raise InputError(
            f"This model is in format {stored['format']}, but this xsphere reads models of its kind up to "
            f"format {known}. Upgrade xsphere."
        )
    name: Any = require_choice("A stored model's 'family'", stored.get("family"), _KINDS)
    arguments = {key: value for key, value in stored.items() if key not in ("format", "family")}
    kind, keys = _KINDS[name]
    calibration = arguments.pop("calibration", None) if issubclass(kind, Model) else None
    _with_keys(arguments, keys, f"{name} model")
    model = kind(**{key: _argument(kind, key, value) for key, value in arguments.items()})
    if calibration is None:
        return model
    names = tuple(
        one.name
        for one in fields(Calibration)
        if one.default is MISSING or stored["format"] > CALIBRATED_FORMAT
    )
    return require_model(model)._calibrated(Calibration(**_with_keys(calibration, names, "calibration")))


def model_to_json(model: Model | Coregionalization) -> str:
    """The model as text, for a result's attributes."""
    return json.dumps(model.to_dict())


def _argument(kind: type, key: str, stored: Any) -> Any:
    if key == "sphere":
        return Sphere(**_with_keys(stored, ("radius", "units"), "sphere"))
    if key in ("model", "space", "lasting", "departures") or (key in _OPTIONAL_MODELS and stored is not None):
        return _single(stored)
    if key in ("own_persistence", "persistence") and isinstance(stored, Mapping):
        return Persistence(
            **_with_keys(stored, tuple(one.name for one in fields(Persistence)), "persistence")
        )
    if key in ("terms", "structures") or (key == "factors" and kind is Product):
        if not isinstance(stored, list | tuple):
            raise InputTypeError(f"A stored model's {key} must be a list of models, not {stored!r}.")
        return tuple(map(_single, stored))
    return stored


def _single(stored: Any) -> Model:
    return require_model(model_from_dict(stored))


def _with_keys(stored: Any, keys: tuple[str, ...], what: str) -> Mapping[str, Any]:
    if not isinstance(stored, Mapping) or set(stored) != set(keys):
        raise InputError(f"A stored {what} must hold exactly {listing(keys)}, but is {stored!r}.")
    return stored

"""Reading models back from their stored forms."""

import json
from collections.abc import Mapping
from typing import Any

from xsphere.checks import listing, require_choice, require_count
from xsphere.errors import InputError, InputTypeError
from xsphere.geometry.sphere import Sphere
from xsphere.models.families import FAMILIES
from xsphere.models.model import FORMAT_VERSION, Model, Sum


def model_from_dict(stored: Mapping[str, Any]) -> Model:
    """The model that `to_dict` stored.

    Examples
    --------
    >>> from xsphere.models import Exponential
    >>> model_from_dict(Exponential(variance=2, scale=100).to_dict())
    Exponential(variance=2, scale=100, nugget=0)
    """
    if not isinstance(stored, Mapping):
        raise InputTypeError(
            f"A stored model must be a dict from to_dict(), not {stored!r}. Read JSON text with json.loads."
        )
    if require_count("A stored model's 'format'", stored.get("format")) > FORMAT_VERSION:
        raise InputError(
            f"This model is in format {stored['format']}, but this xsphere reads formats up to "
            f"{FORMAT_VERSION}. Upgrade xsphere."
        )
    name: Any = require_choice("A stored model's 'family'", stored.get("family"), [*FAMILIES, Sum.family])
    arguments = {key: value for key, value in stored.items() if key not in ("format", "family")}

    if name == Sum.family:
        terms = _with_keys(arguments, ("terms",), "sum")["terms"]
        if not isinstance(terms, list | tuple):
            raise InputTypeError(f"A stored sum's terms must be a list of models, not {terms!r}.")
        return Sum(terms=tuple(map(model_from_dict, terms)))
    family = FAMILIES[name]
    _with_keys(arguments, (*family._parameters(), "metric", "sphere"), f"{name} model")
    arguments["sphere"] = Sphere(**_with_keys(arguments["sphere"], ("radius", "units"), "sphere"))
    return family(**arguments)


def model_to_json(model: Model) -> str:
    """The model as text, for a result's attributes."""
    return json.dumps(model.to_dict())


def model_from_json(text: str) -> Model:
    try:
        stored = json.loads(text)
    except (TypeError, ValueError) as error:
        raise InputError(f"A stored model must be JSON text, not {text!r}: {error}.") from None
    return model_from_dict(stored)


def _with_keys(stored: Any, keys: tuple[str, ...], what: str) -> Mapping[str, Any]:
    if not isinstance(stored, Mapping) or set(stored) != set(keys):
        raise InputError(f"A stored {what} must hold exactly {listing(keys)}, but is {stored!r}.")
    return stored

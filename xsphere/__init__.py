"""Spatial analysis on the sphere, for xarray and GeoPandas."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec

import lazy_loader as _lazy_loader

from xsphere import accessors as _accessors  # noqa: F401  (registers .sphere)
from xsphere import moved as _moved  # noqa: F401  (lets older pickles load)
from xsphere.core.loading import collection_paused as _collection_paused

__version__ = "0.1.0"

_public, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name not in __all__ and name.isidentifier() and _find_spec(f"{__name__}.{name}"):
        return _import_module(f"{__name__}.{name}")
    from xsphere.documentation import complete

    with _collection_paused():
        globals()[name] = found = _public(name)
    complete(found, name, __getattr__)
    return found

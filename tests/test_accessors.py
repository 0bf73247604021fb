import inspect
import subprocess
import sys

import geopandas as gpd
import pandas as pd
import pytest
import xarray as xr

import xsphere
from xsphere.accessors import SphereAccessor

METHODS = [name for name in vars(SphereAccessor) if not name.startswith("_")]


@pytest.mark.parametrize("name", METHODS)
def test_a_method_is_the_function_of_its_name(name):
    function, method = getattr(xsphere, name), getattr(xr.Dataset().sphere, name)
    assert name in xsphere.__all__
    assert function.__doc__
    assert method.__doc__ == function.__doc__
    assert list(inspect.signature(method).parameters) == list(inspect.signature(function).parameters)[1:]


@pytest.mark.parametrize("host", [xr.Dataset, xr.DataArray, gpd.GeoDataFrame, gpd.GeoSeries])
def test_every_host_has_the_accessor(host):
    assert isinstance(host().sphere, SphereAccessor)


def test_plain_pandas_objects_have_none():
    assert not hasattr(pd.DataFrame(), "sphere")
    assert not hasattr(pd.Series(), "sphere")
    with pytest.raises(AttributeError, match="GeoDataFrame"):
        pd.DataFrame().sphere.ripley_k()


def test_import_is_light():
    code = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    import xsphere
print(len(compilations.buffer), *{"matplotlib", "cartopy", "distributed", "pooch"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["0"]

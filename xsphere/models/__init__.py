"""Covariance models that are valid on the sphere."""

from xsphere.models.axial import AxiallySymmetric
from xsphere.models.coregionalization import Coregionalization
from xsphere.models.estimation import Estimation
from xsphere.models.families import (
    Askey,
    Cauchy,
    Exponential,
    Gaussian,
    Linear,
    Matern,
    MultiquadricModel,
    Power,
    PoweredExponential,
    Spherical,
    Wendland,
)
from xsphere.models.helmholtz import Helmholtz
from xsphere.models.latitude_matern import LatitudeMatern
from xsphere.models.model import Anisotropic, Model, Varying
from xsphere.models.space_time import SpaceTime
from xsphere.models.spectral import Spectral
from xsphere.models.stored import model_from_dict
from xsphere.models.stored import model_to_json as model_to_json

__all__ = [
    "Anisotropic",
    "Askey",
    "AxiallySymmetric",
    "Cauchy",
    "Coregionalization",
    "Estimation",
    "Exponential",
    "Gaussian",
    "Helmholtz",
    "LatitudeMatern",
    "Linear",
    "Matern",
    "Model",
    "MultiquadricModel",
    "Power",
    "PoweredExponential",
    "SpaceTime",
    "Spectral",
    "Spherical",
    "Varying",
    "Wendland",
    "model_from_dict",
]

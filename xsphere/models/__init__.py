"""Covariance models that are valid on the sphere."""

from xsphere.models.families import Exponential, Matern, Spherical
from xsphere.models.model import Model
from xsphere.models.stored import model_from_dict
from xsphere.models.stored import model_from_json as model_from_json
from xsphere.models.stored import model_to_json as model_to_json

__all__ = ["Exponential", "Matern", "Model", "Spherical", "model_from_dict"]

"""The way from a model to its covariances between points."""

from collections.abc import Iterable

from xsphere.checks import listing
from xsphere.errors import InputError
from xsphere.models.covariances import Covariances
from xsphere.models.model import Model, require_model


def covariances_of(model: Model, covariates: Iterable[str] = ()) -> Covariances:
    """The covariances between points that are unit vectors followed by one column for each of `covariates`.

    An unbounded model gives γ(antipode) - γ. That is positive definite, and serves any prediction whose
    weights sum to one.
    """
    columns = tuple(covariates)
    if missing := [name for name in require_model(model).covariates if name not in columns]:
        raise InputError(
            f"The model varies with {listing(missing)}, which must be known at every location, but the "
            f"covariates given are [{listing(columns)}]. Supply it, or use a model without times()."
        )
    return model._covariances(columns)

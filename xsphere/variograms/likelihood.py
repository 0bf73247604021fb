"""Fitting a covariance model by maximum likelihood."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from xsphere.arrays import Floats
from xsphere.checks import listing, require_choice, require_count, require_positive
from xsphere.conditioning.drift import Drift
from xsphere.conditioning.observations import Observations, Source, names_in
from xsphere.conditioning.stations import gap_patterns, stations_of
from xsphere.conditioning.whitening import vecchia_conditioning
from xsphere.errors import InputError, InputTypeError, warn
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.sphere import Sphere
from xsphere.geometry.tree import build_tree
from xsphere.geometry.vectors import angle_of, diameter_of
from xsphere.located.locations import Located
from xsphere.located.panels import By
from xsphere.models import Exponential, Model
from xsphere.models.estimation import Estimation
from xsphere.models.isotropic import METRICS, Isotropic
from xsphere.variograms.candidates import families_in
from xsphere.variograms.parameters import Sizes, Template
from xsphere.variograms.scoring import Likelihood, Optimum, Replicates

Family = str | type[Model]

_MOST_AUTOMATIC_EXACT = 600
_AUTOMATIC_NEIGHBORS = 20
# Twice the gain in log-likelihood over white noise, below which structure may be chance.
_LEAST_EVIDENCE = 8.0


def fit_likelihood(
    obj: Located,
    var: str | None = None,
    *,
    family: Family | Sequence[Family] = "matern",
    drift: str | Sequence[str] | None = None,
    trend: int = 0,
    varying: str | Sequence[str] | None = None,
    neighbors: int | str = "auto",
    method: str = "reml",
    measurement_error: str | None = None,
    metric: str = "auto",
    by: By = None,
    sphere: Sphere | None = None,
    lon: str | None = None,
    lat: str | None = None,
    **fixed: float | None,
) -> Model:
    """The model under which the data are most likely, with standard errors and AIC in `.estimation`.

    Parameters
    ----------
    obj, var
        The data; lazy data is computed. Dates are independent replicates, each with its own mean.
    family
        A family's name or class, or a list of them for a nested model, from the shortest scale up.
    drift, trend
        The mean is a constant, plus multiples of the `drift` variables, plus terms in position up to the
        degree `trend`, as in `krige`.
    varying
        Drift variables whose coefficient varies in space, each with an exponential covariance of its own.
    neighbors
        "all" gives the exact likelihood, and a count Vecchia's approximation with that many neighbours.
        "auto" is exact for up to 600 stations, and otherwise takes 20.
    method
        "reml" allows for the estimated mean. "ml" does not, but its AIC can compare different drifts.
    measurement_error
        The variable that holds each station's known error variance.
    **fixed
        Values to hold, such as `nugget=0` or `smoothness=1.5`.

    Examples
    --------
    >>> import numpy as np, xsphere
    >>> stations = xsphere.lattice("random", count=300, seed=0)
    >>> noise = np.random.default_rng(0).normal(0, 0.1, 300)
    >>> stations["z"] = np.sin(np.radians(6 * stations.geometry.y)) + noise
    >>> model = fit_likelihood(stations, "z", family="gaussian")
    >>> round(model.nugget, 2), sorted(model.estimation.standard_errors)
    (0.01, ['nugget', 'scale', 'variance'])
    """
    drift, varying = names_in("drift", drift), names_in("varying", varying)
    drift = tuple(dict.fromkeys((*drift, *varying)))
    source = Source(obj, by, lon, lat, sphere)
    field, *more = source.fields(var)
    if more:
        raise InputError(f"fit_likelihood takes one variable, not {var!r}. Call it once for each.")
    observations = source.observations(field, drift, measurement_error)
    families = families_in(family)
    restricted = require_choice("method", method, ("reml", "ml")) == "reml"
    if not restricted and not all(kind(variance=1, scale=1).bounded for kind in families):
        raise InputError("A model without a sill has no ordinary likelihood. Use method='reml'.")

    dates = observations.some_dates(most=observations.values.size)
    fitting = Fitting(
        observations, dates, drift, require_count("trend", trend, least=0), neighbors, restricted=restricted
    )
    template = fitting.template(
        families, _fixed(fixed, families), require_choice("metric", metric, METRICS), varying
    )
    model, optimum = fitting.fit(template)
    fitting.warn_of_doubts(template, model, optimum)
    return model


class Fitting:
    """Data made ready for the likelihood of any number of models.

    With `most_terms`, a large data set contributes that many of its conditional densities, evenly spread
    from coarse to fine, each still given its true neighbours.
    """

    def __init__(
        self,
        observations: Observations,
        dates: Floats,
        drift: Sequence[str],
        trend: int,
        neighbors: int | str,
        *,
        restricted: bool = True,
        most_terms: int | None = None,
    ) -> None:
        self.network, self.drift, self.name = observations.network, tuple(drift), observations.field.name
        if isinstance(neighbors, str):
            few = self.network.place_count <= _MOST_AUTOMATIC_EXACT
            exact = require_choice("neighbors, if not a count,", neighbors, ("auto", "all")) == "all" or few
            self.neighbors = None if exact else _AUTOMATIC_NEIGHBORS
        else:
            self.neighbors = require_count("neighbors", neighbors)
        patterns = gap_patterns(dates)
        share = None if most_terms is None else most_terms // max(1, len(patterns))
        data = [self._replicates(present, dates[rows], trend, share) for present, rows in patterns]
        self.data = [one for one in data if len(one.columns) > one.drift_size + 1]
        if not self.data:
            raise InputError(
                f"A fit needs at least two more places than the mean has terms, but {self.name!r} has "
                f"{self.network.place_count}. Give a model yourself."
            )
        self.likelihood = Likelihood(self.data, self.drift, restricted=restricted)
        self.sizes = self._sizes()

    def template(
        self,
        families: Sequence[type[Isotropic]],
        fixed: Mapping[str, float],
        metric: str,
        varying: Sequence[str],
    ) -> Template:
        template = Template(self.sizes, self.network.sphere)
        template.add_nested(families, fixed, metric)
        for name in varying:
            values = self.network.points[:, 3 + self.drift.index(name)]
            if np.ptp(values) == 0:
                raise InputError(
                    f"{name!r} is {values[0]:g} at every station, so it has no coefficient to vary."
                )
            template.add_varying(Exponential, name, values)
        return template

    def fit(self, template: Template) -> tuple[Model, Optimum]:
        optimum = self.likelihood.maximise(template.model_at, *template.box())
        if not np.isfinite(optimum.deviance):
            raise InputError(
                f"The covariance of {self.name!r} is singular from the start: the model is too smooth for "
                "stations this close. Leave the nugget free, or choose a rougher family."
            )
        model = copy.copy(template.model_at(optimum.position))
        model._set(estimation=self._estimation(template, optimum))
        return model, optimum

    def warn_of_doubts(self, template: Template, model: Model, optimum: Optimum) -> None:
        # A nugget of nothing is an answer, not a doubt.
        bounded = [
            p.label
            for p, stuck in zip(template.parameters, _on_bound(template, optimum), strict=True)
            if stuck
        ]
        bounded = [label for label in bounded if label != "nugget"]
        noise = Template(self.sizes, self.network.sphere)
        noise.add_nested([Exponential], {"variance": 0.0, "scale": 1.0}, "auto")
        if (
            self.likelihood.maximise(noise.model_at, *noise.box()).deviance - optimum.deviance
            < _LEAST_EVIDENCE
        ):
            warn(f"The fit found no spatial structure: white noise is about as likely as {model!r}.")
        elif bounded:
            warn(
                f"The fit ended with {' and '.join(bounded)} on a bound of the search: {model!r}. The model "
                "is valid, but the data do not determine that value: fix it by keyword, or add a trend."
            )
        elif not optimum.converged:
            warn(f"The fit stopped before it settled, at {model!r}. Fix a parameter, or use fewer terms.")

    def _replicates(
        self, present: np.ndarray, dates: Floats, trend: int, most_terms: int | None
    ) -> Replicates:
        stations = stations_of(self.network, present)
        basis = Drift.over(stations.points, degree=trend, covariates=len(self.drift)).at(stations.points)
        values = stations.values(dates)
        conditioning = (
            None if self.neighbors is None else vecchia_conditioning(stations.vectors, self.neighbors)
        )
        if conditioning is not None and most_terms is not None and len(values) > most_terms:
            coarse = most_terms // 4
            fine = np.linspace(coarse, len(values) - 1, most_terms - coarse).astype(np.int64)
            conditioning = conditioning.part(np.append(np.arange(coarse), fine))
        return Replicates(
            stations, np.column_stack([basis, values - values.mean(axis=0)]), basis.shape[1], conditioning
        )

    def _sizes(self) -> Sizes:
        squares, raw = 0.0, 0.0
        for _, columns, size, _ in self.data:
            basis, values = columns[:, :size], columns[:, size:]
            squares += float(np.mean((values - basis @ (basis.T @ values) / len(basis)) ** 2)) / len(
                self.data
            )
            raw += float(np.mean(values**2)) / len(self.data)
        if squares <= 1e-24 * raw or not any(
            np.ptp(one.columns[:, one.drift_size :], axis=0).any() for one in self.data
        ):
            raise ConstantFieldError(
                f"{self.name!r} is constant, or exactly its drift, so there is no covariance to fit. Give "
                f"a model yourself."
            )
        vectors, radius = self.data[0].stations.vectors, self.network.sphere.radius
        chords = nearest_points(build_tree(vectors), vectors[:: 1 + len(vectors) // 2000], 2)[1][:, 1]
        return Sizes(squares, radius * float(angle_of(np.median(chords))), radius * diameter_of(vectors))

    def _estimation(self, template: Template, optimum: Optimum) -> Estimation:
        parameters, free = template.parameters, ~_on_bound(template, optimum)
        errors = np.full(len(parameters), np.nan)
        information = optimum.information[np.ix_(free, free)]
        errors[free] = np.sqrt(
            np.linalg.inv(information + 1e-9 * np.eye(len(information))).diagonal().clip(0)
        )
        coefficients = sum(one.drift_size * (one.columns.shape[1] - one.drift_size) for one in self.data)
        return Estimation(
            method="reml" if self.likelihood.restricted else "ml",
            neighbors=self.neighbors or "all",
            log_likelihood=-optimum.deviance / 2,
            aic=optimum.deviance + 2 * (len(parameters) + coefficients),
            parameters={p.label: p.value(x) for p, x in zip(parameters, optimum.position, strict=True)},
            standard_errors={
                p.label: p.standard_error(x, e)
                for p, x, e in zip(parameters, optimum.position, errors, strict=True)
            },
        )


class ConstantFieldError(InputError):
    """The data have no variance about their mean."""


def _on_bound(template: Template, optimum: Optimum) -> np.ndarray:
    _, low, high = template.box()
    return np.minimum(optimum.position - low, high - optimum.position) < 1e-3


def _fixed(given: Mapping[str, float | None], families: Sequence[type[Isotropic]]) -> dict[str, float]:
    known = dict.fromkeys(name for family in families for name in family._numbers())
    if unknown := [name for name in given if name not in known]:
        raise InputTypeError(f"This fit cannot fix {listing(unknown)}. Its parameters are {listing(known)}.")
    return {
        k: require_positive(k, v, or_zero=k in ("variance", "nugget"))
        for k, v in given.items()
        if v is not None
    }

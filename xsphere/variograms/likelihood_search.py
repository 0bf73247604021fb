"""The search for the most likely model of scattered data."""

import copy
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from xsphere.arrays import Floats, Ints
from xsphere.checks import require_choice, require_count
from xsphere.conditioning.drift import Drift
from xsphere.conditioning.observations import Observations
from xsphere.conditioning.stations import stations_of
from xsphere.conditioning.whitening import vecchia_conditioning
from xsphere.errors import InputError, warn
from xsphere.geometry.nearest import nearest_points
from xsphere.geometry.tree import build_tree
from xsphere.geometry.vectors import angle_of, diameter_of
from xsphere.located.gaps import gap_patterns
from xsphere.models import Exponential, Model
from xsphere.models.estimation import Estimation
from xsphere.models.isotropic import Isotropic
from xsphere.variograms.doubts import warn_of_bounds, warn_unsettled
from xsphere.variograms.parameters import Sizes, Template
from xsphere.variograms.scoring import SETTLED, Likelihood, Optimum, Replicates

_MOST_AUTOMATIC_EXACT = 600
_AUTOMATIC_NEIGHBORS = 20
# Twice the gain in log-likelihood over white noise, below which structure may be chance.
_LEAST_EVIDENCE = 8.0
_STRETCH = 0.2


class LikelihoodSearch:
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
        patterns, self.points = gap_patterns(dates), self.network.points[~np.isnan(dates).all(axis=0)]
        share = None if most_terms is None else most_terms // max(1, len(patterns))
        data = [self._replicates(present, dates, rows, trend, share) for present, rows in patterns]
        self.data = [one for one in data if len(one.columns) > one.drift_size + 1]
        if not self.data:
            raise InputError(
                f"A fit needs at least two more places than the mean has terms, but {self.name!r} has "
                f"{self.network.place_count}. Give a model yourself."
            )
        self.likelihood = self.unweighted = Likelihood(self.data, self.drift, restricted=restricted)
        self.sizes = self._sizes()

    @property
    def size(self) -> int:
        """How many values the likelihood is of."""
        return sum(
            len(one.conditioning.stations if one.conditioning else one.columns) * len(one.dates)
            for one in self.data
        )

    def reweigh(self, weights: Sequence[Floats | None]) -> None:
        """From now on, multiply the innovations of each set of replicates by these."""
        data = [one._replace(weights=own) for one, own in zip(self.data, weights, strict=True)]
        self.likelihood = Likelihood(data, self.drift, restricted=self.likelihood.restricted)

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
            values = self.points[:, 3 + self.drift.index(name)]
            if np.ptp(values) == 0:
                raise InputError(
                    f"{name!r} is {values[0]:g} at every station, so it has no coefficient to vary."
                )
            template.add_varying(Exponential, name, values)
        return template

    def fit(self, template: Template, settled: float = SETTLED) -> tuple[Model, Optimum]:
        optimum = self.likelihood.maximise(template.model_at, *template.box(), settled=settled)
        if not np.isfinite(optimum.deviance):
            raise InputError(
                f"The covariance of {self.name!r} is singular from the start: the model is too smooth for "
                "stations this close. Leave the nugget free, or choose a rougher family."
            )
        model = copy.copy(template.model_at(optimum.position))
        model._set(estimation=self._estimation(template, optimum))
        return model, optimum

    def stretched(self, template: Template, fixed: Mapping[str, float]) -> tuple[Template, float]:
        """An anisotropic form of a template that starts at its own optimum, and the deviance it should save.

        A slight stretch along four bearings gives the deviance's slope and curvature in the plane of
        log(factor) times the cosine and sine of twice the angle.
        """
        trials = [
            template.stretched(angle, np.exp(_STRETCH * (angle < 180)), {}) for angle in range(0, 181, 45)
        ]
        found = self.likelihood.evaluate([one.model_at(one.box()[0]) for one in trials])
        *around, centre = (one.deviance for one in found)
        slope = complex(around[0] - around[2], around[1] - around[3]) / (2 * _STRETCH)
        curvature = (np.mean(around) - centre) / _STRETCH**2
        if not np.isfinite(curvature):
            return template.stretched(0.0, 1.0, fixed), 0.0
        length = min(abs(slope) / max(2 * curvature, 1e-300), 1.0)
        angle = np.angle(-slope, deg=True) / 2 % 180
        return template.stretched(angle, np.exp(length), fixed), length * (abs(slope) - curvature * length)

    def warn_of_doubts(self, template: Template, model: Model, optimum: Optimum) -> None:
        # A nugget of nothing is an answer, not a doubt.
        bounded = [p.label for p in compress(template.parameters, optimum.on_bound) if p.label != "nugget"]
        noise = Template(self.sizes, self.network.sphere)
        noise.add_nested([Exponential], {"variance": 0.0, "scale": 1.0}, "auto")
        evidence = self.likelihood.maximise(noise.model_at, *noise.box()).deviance - optimum.deviance
        if evidence < _LEAST_EVIDENCE:
            warn(f"The fit found no spatial structure: white noise is about as likely as {model!r}.")
        elif bounded:
            warn_of_bounds(bounded, model, "or add a trend")
        elif not optimum.converged:
            warn_unsettled(model, "or use fewer terms")

    def _replicates(
        self, present: np.ndarray, dates: Floats, rows: Ints, trend: int, most_terms: int | None
    ) -> Replicates:
        stations = stations_of(self.network, present)
        drift = Drift.over(stations.points, degree=trend, covariates=len(self.drift))
        values = stations.values(dates[rows])
        conditioning = (
            None if self.neighbors is None else vecchia_conditioning(stations.vectors, self.neighbors)
        )
        if conditioning is not None and most_terms is not None and len(values) > most_terms:
            coarse = most_terms // 4
            fine = np.linspace(coarse, len(values) - 1, most_terms - coarse).astype(np.int64)
            conditioning = conditioning.part(np.append(np.arange(coarse), fine))
        columns = np.column_stack([drift.at(stations.points), values - values.mean(axis=0)])
        return Replicates(stations, columns, drift, rows, conditioning)

    def _sizes(self) -> Sizes:
        squares, raw = 0.0, 0.0
        for one in self.data:
            basis, values = np.hsplit(one.columns, [one.drift_size])
            residuals = values - basis @ (basis.T @ values) / len(basis)
            squares += float(np.mean(residuals**2)) / len(self.data)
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
        parameters, errors = template.parameters, np.full(len(optimum.position), np.nan)
        errors[~optimum.on_bound] = np.sqrt(optimum.covariance.diagonal().clip(0))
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

"""The coordinates and the distance for matching on covariates."""

import numpy as np

from matchkit.arrays import Floats
from matchkit.errors import OptionError
from matchkit.sample import Sample
from matchkit.search import Metric, Points
from matchkit.spec import Spec

NEAR_EXACT_WEIGHT = 1_000


def covariate_points(sample: Sample, spec: Spec) -> tuple[Points, Metric]:
    """Abadie et al. 2004, section 5.1: the covariates under the metric, and near-exact columns beside them."""
    values, metric = sample.x.values, covariate_metric(sample, spec.metric)
    if sample.near_exact.names:
        near = sample.near_exact.values
        values = np.concatenate([values.T, near.T]).T
        metric = metric.beside(Metric.inverse_variance(near, sample.mass, NEAR_EXACT_WEIGHT))
    if values.shape[1] == 0:  # exact cells alone
        values, metric = np.zeros((len(sample), 1)), Metric.euclidean(1)
    return Points(values, sample.cell, sample.gauged.values), metric


def covariate_metric(sample: Sample, metric: str | tuple[tuple[float, ...], ...]) -> Metric:
    if not isinstance(metric, str) and len(metric) != len(sample.x_kept):
        raise OptionError(
            f"The metric matrix is {len(metric)}×{len(metric)}, but the covariates make "
            f"{len(sample.x_kept)} columns. Give it a row and a column for each."
        )
    if isinstance(metric, str) or not sample.x.names:
        return named_metric(sample.x.values, sample, str(metric))
    return Metric.from_matrix(np.array(metric)[np.ix_(sample.x_kept, sample.x_kept)])


def named_metric(values: Floats, sample: Sample, name: str) -> Metric:
    if name == "euclidean" or not values.shape[1]:
        return Metric.euclidean(values.shape[1])
    return (Metric.inverse_variance if name == "inverse_variance" else Metric.mahalanobis)(values, sample.mass)

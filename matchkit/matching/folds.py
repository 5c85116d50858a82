"""What every cross-fitting shares: seeded folds, and fitting a scikit-learn estimator to some of the rows."""

from typing import Any

import numpy as np
import pandas as pd

from matchkit.arrays import Floats, Ints
from matchkit.errors import EstimationError, OptionError
from matchkit.sample import Sample
from matchkit.sample.cells import cell_codes
from matchkit.sample.rows import sortable_labels

FOLDS = 5


def learning_order(frame: pd.DataFrame, sample: Sample, x: Floats) -> Ints:
    """By label and value, since some learners follow the order of their rows."""
    return np.lexsort([*x.T, sample.treated, sortable_labels(frame.index[sample.rows])])


def deal(frame: pd.DataFrame, sample: Sample, order: Ints, seed: int, cluster: str | None = None) -> Ints:
    """Units, or whole clusters, are dealt out at random, one arm after the other so that each fold has both."""
    group: Ints = np.arange(len(order))
    if cluster:
        group = cell_codes(frame[[cluster]].iloc[sample.rows[order]], (cluster,))
    is_treated = np.bincount(group, sample.sign[order]) > 0
    ticket = np.random.RandomState(seed % 2**32).permutation(len(is_treated))
    fold = np.zeros(len(sample), dtype=np.intp)
    fold[order] = (np.argsort(np.lexsort([ticket, is_treated])) % FOLDS)[group]
    return fold


def predict_held_out(shared: tuple[str, Any, str, Floats, Floats, Floats | None], job: tuple[Ints, Ints]) -> Floats:
    """`shared` is the option's name, its learner, the method that predicts, and x, y and any weights."""
    from sklearn.base import clone

    (option, learner, method, x, y, mass), (training, held_out) = shared, job
    if not len(held_out):
        return np.zeros(0)
    weights = {} if mass is None else {_weight_keyword(learner, option): mass[training]}
    try:
        predicted = getattr(clone(learner).fit(x[training], y[training], **weights), method)(x[held_out])
    except Exception as error:
        raise EstimationError(f"{option} failed: {error} Check its settings, or leave it out.") from error
    if not np.isfinite(predicted).all():
        raise EstimationError(f"{option} predicted values that are not finite. Check its settings, or leave it out.")
    return np.reshape(predicted, (len(held_out), -1))[:, -1]  # of two classes, the treated one is the last


def _weight_keyword(learner: Any, option: str) -> str:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(learner, Pipeline):
        return f"{learner.steps[-1][0]}__{_weight_keyword(learner.steps[-1][1], option)}"
    if not has_fit_parameter(learner, "sample_weight"):
        raise OptionError(f"{type(learner).__name__} takes no sample weights. Give a {option} that does.")
    return "sample_weight"

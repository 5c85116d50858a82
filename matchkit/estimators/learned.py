"""The bias correction from any regressor, cross-fitted (Lin, Ding and Han, 2023)."""

from typing import Any

import numpy as np

from matchkit.arrays import Floats, Ints
from matchkit.errors import DataError, EstimationError, OptionError, counted
from matchkit.execution import Execution
from matchkit.matching import Matched
from matchkit.matching.space import ARM_NAMES
from matchkit.sample.cells import cell_codes
from matchkit.sample.outcome import Outcome
from matchkit.sample.rows import sortable_labels
from matchkit.spec import Spec

FOLDS = 5

Learned = dict[bool, Floats]


def cross_fitted(matched: Matched, outcome: Outcome, spec: Spec, execution: Execution) -> Learned:
    """Each arm's μ at every unit, from a fit on that arm that saw neither the unit nor its cluster."""
    assert spec.bias_learner is not None
    sample, x = matched.sample, outcome.bias_x.values
    if not x.shape[1]:
        raise DataError("bias_learner has no column that varies to learn from. Name some in bias=.")
    learner = spec.bias_learner.fresh("bias_learner", spec.seed)
    # By label and value, since some learners follow the order of their rows.
    order = np.lexsort([*x.T, sample.treated, sortable_labels(matched.frame.index[sample.rows])])
    fold, jobs = _folds(matched, order[outcome.known[order]], spec), []
    for arm in (True, False):
        for number in range(FOLDS):
            training = order[((sample.treated == arm) & (fold != number) & outcome.known)[order]]
            if len(training) < 2:
                raise DataError(
                    f"Cross-fitting in {FOLDS} folds leaves {counted(len(training), ARM_NAMES[arm] + ' unit')} to "
                    "learn from. Leave out bias_learner, or cluster at a finer level."
                )
            jobs.append((arm, training, np.flatnonzero(fold == number)))
    mass = sample.mass if spec.weights or spec.frequency else None
    shared, mu = (learner, x, outcome.y, mass), {True: np.zeros(len(x)), False: np.zeros(len(x))}
    predictions = execution.blocks(_predict, shared, jobs, len(jobs), "Learning the correction")
    for (arm, _, held_out), predicted in zip(jobs, predictions, strict=True):
        mu[arm][held_out] = predicted
    return mu


def _folds(matched: Matched, order: Ints, spec: Spec) -> Ints:
    """Units, or whole clusters, are dealt out at random, one arm after the other so that each fold has both."""
    sample = matched.sample
    group: Ints = np.arange(len(order))
    if spec.cluster:
        group = cell_codes(matched.frame[[spec.cluster]].iloc[sample.rows[order]], (spec.cluster,))
    is_treated = np.bincount(group, sample.sign[order]) > 0
    ticket = np.random.RandomState(spec.seed % 2**32).permutation(len(is_treated))
    fold = np.zeros(len(sample), dtype=np.intp)
    fold[order] = (np.argsort(np.lexsort([ticket, is_treated])) % FOLDS)[group]
    return fold


def _predict(shared: tuple[Any, Floats, Floats, Floats | None], job: tuple[bool, Ints, Ints]) -> Floats:
    from sklearn.base import clone

    (learner, x, y, mass), (_, training, held_out) = shared, job
    weights = {} if mass is None else {_weight_keyword(learner): mass[training]}
    try:
        predicted = (
            clone(learner).fit(x[training], y[training], **weights).predict(x[held_out]) if len(held_out) else []
        )
    except Exception as error:
        raise EstimationError(f"bias_learner failed: {error} Check its settings, or leave it out.") from error
    if not np.isfinite(predicted := np.ravel(predicted)).all():
        raise EstimationError("bias_learner predicted values that are not finite. Check its settings, or leave it out.")
    return predicted


def _weight_keyword(learner: Any) -> str:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(learner, Pipeline):
        return f"{learner.steps[-1][0]}__{_weight_keyword(learner.steps[-1][1])}"
    if not has_fit_parameter(learner, "sample_weight"):
        raise OptionError(f"{type(learner).__name__} takes no sample weights. Give a bias_learner that does.")
    return "sample_weight"

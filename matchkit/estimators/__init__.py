"""From a sample to an estimate and its variance."""

from matchkit.estimators.comparators import fit_regression, fit_weighting
from matchkit.estimators.fit import Fit
from matchkit.estimators.matching import fit_matching
from matchkit.execution import Execution, single_threaded_blas
from matchkit.matching.workspace import Workspace
from matchkit.spec import Spec

__all__ = ["Fit", "Workspace", "fit_spec"]


def fit_spec(workspace: Workspace, spec: Spec, execution: Execution) -> Fit:
    with single_threaded_blas:
        study = workspace.study(spec)
        if spec.is_matching:
            return fit_matching(study, execution)
        return fit_regression(study) if spec.method == "regression" else fit_weighting(study)

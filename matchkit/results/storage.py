"""What a pickled result holds: plain values and the table, never the inner classes, which may change."""

from __future__ import annotations

import math
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from matchkit.errors import DataError, warn
from matchkit.estimators import Fit, Workspace, fit_spec
from matchkit.execution import Execution
from matchkit.spec import Spec

if TYPE_CHECKING:
    from matchkit.results.result import Result

FORMAT = 1


def dump(result: Result) -> tuple[int, dict[str, Any]]:
    inner = ("spec", "_workspace", "_details")
    return FORMAT, {
        "spec": {item.name: getattr(result.spec, item.name) for item in fields(Spec)},
        "figures": {item.name: getattr(result, item.name) for item in fields(result) if item.name not in inner},
        "table": result._workspace.frame,
        "positions": result._workspace.positions,
    }


def load(version: int, state: dict[str, Any]) -> Result:
    """Pickles name this function: it must keep its module and its name."""
    from matchkit.results.result import Result

    if version > FORMAT:
        raise DataError(f"This result was stored in format {version}, by a later matchkit. Upgrade to open it.")
    workspace = Workspace(state["table"], state["positions"])
    return Result(Spec(**state["spec"]), **state["figures"], _workspace=workspace)


def recompute(result: Result) -> Fit:
    fit = fit_spec(result._workspace, result.spec, Execution())
    slack = 1e-6 * result.se + 1e-9 * abs(result.estimate)
    if not all(
        math.isclose(*pair, abs_tol=slack) for pair in ((fit.estimate, result.estimate), (fit.variance**0.5, result.se))
    ):
        warn(
            [
                f"The stored result is {result.estimate:.7g} ({result.se:.7g}), but its data and options now give "
                f"{fit.estimate:.7g} ({fit.variance**0.5:.7g}). The tables and plots describe the latter: use refit()."
            ]
        )
    return fit

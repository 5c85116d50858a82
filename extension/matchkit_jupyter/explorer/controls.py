"""The input widgets, kept in step with an Analysis."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from matchkit_jupyter.explorer.analysis import Analysis, caliper_text

_NONE = object()  # a dropdown whose value is None shows a blank
_ESTIMANDS = [("ATE: everyone", "ate"), ("ATT: the treated", "att"), ("ATC: the controls", "atc")]
_METRICS = [
    ("Inverse variance", "inverse_variance"),
    ("Mahalanobis", "mahalanobis"),
    ("Euclidean", "euclidean"),
    ("Pooled Mahalanobis", "pooled_mahalanobis"),
    ("Rank Mahalanobis", "rank_mahalanobis"),
]
_CORRECTIONS = [("None", 0), ("Linear", 1), ("Quadratic", 2), ("Cross-validated", "auto")]
_REPLACEMENT = [("With", "with"), ("Without, optimal", "optimal"), ("Without, greedy", "greedy")]
_TRIMS = [
    ("None", _NONE),
    ("0.05 to 0.95", (0.05, 0.95)),
    ("0.1 to 0.9", (0.1, 0.9)),
    ("Crump et al.", "crump"),
    ("Common range", "common"),
]
_TOOLTIP = "tooltip" if "tooltip" in widgets.SelectMultiple.class_trait_names() else "description_tooltip"  # before 8
_LIST_TIP = {_TOOLTIP: "Click to choose one; Ctrl-click or ⌘-click to add or remove"}


class Controls:
    """`on_change` gets the options that a widget's new value stands for."""

    def __init__(self, analysis: Analysis, on_change: Callable[..., None]) -> None:
        self._analysis, self._on_change, self._showing = analysis, on_change, False
        self._bias_columns = analysis.choices["bias"] or True
        columns = [(name, name) for name in dict.fromkeys(analysis.data.columns)]
        optional = [("(choose)", _NONE), *columns]

        def make(kind: Any, label: str, **more: Any) -> Any:
            layout = widgets.Layout(width="100%", margin="1px 0", flex="0 0 auto")
            return kind(description=label, layout=layout, style={"description_width": "104px"}, **more)

        def dropdown(label: str, options: Any) -> Any:
            return make(widgets.Dropdown, label, options=options)

        self.widgets: dict[str, Any] = {
            "outcome": dropdown("Outcome", optional),
            "treatment": dropdown("Treatment", optional),
            "treated": dropdown("Treated level", [("(evident)", _NONE)]),
            "covariates": make(widgets.SelectMultiple, "Covariates", options=columns, rows=6, **_LIST_TIP),
            "method": dropdown("Match on", [("Covariates", "nnmatch"), ("Propensity score", "psmatch")]),
            "estimand": dropdown("Estimand", _ESTIMANDS),
            "matches": make(widgets.IntSlider, "Matches, M", min=1, max=20, continuous_update=False),
            "metric": dropdown("Metric", _METRICS),
            "bias": dropdown("Bias correction", _CORRECTIONS),
            "variance": dropdown("Variance", [("Published", "published"), ("Calibrated", "calibrated")]),
            "population": dropdown("Variance for", [("Sample effect", False), ("Population effect", True)]),
            "robust": dropdown("Robust", [("No", 0), *((f"{n} neighbour{'s' * (n > 1)}", n) for n in (1, 2, 4, 8))]),
            "cluster": dropdown("Cluster by", [("None", _NONE), *columns]),
            "exact": make(widgets.SelectMultiple, "Exact", options=columns, rows=3, **_LIST_TIP),
            "caliper": make(widgets.Text, "Caliper", placeholder="0.2sd, or age=2", continuous_update=False),
            "unmatched": dropdown(
                "If unmatched", [("Stop", "raise"), ("Drop the unit", "drop"), ("Keep fewer", "fewer")]
            ),
            "replace": dropdown("Replacement", _REPLACEMENT),
            "trim": dropdown("Trim scores", _TRIMS),
        }
        self._listed_treatment = None
        self.show()
        for name, widget in self.widgets.items():
            widget.observe(lambda change, name=name: self._changed(name, change.new), "value")

    def _changed(self, name: str, value: Any) -> None:
        if self._showing:
            return
        changes = {name: None if value is _NONE else value}
        if name == "bias":
            changes = (
                {"bias": self._bias_columns, "bias_degree": value, "bias_learner": None} if value else {"bias": False}
            )
        elif name == "replace":
            changes = {"replace": True} if value == "with" else {"replace": False, "assignment": value}
        elif name == "covariates" and (formulas := [item[0] for item in value if isinstance(item, tuple)]):
            changes = {name: " + ".join([*formulas, *(f"`{item}`" for item in value if isinstance(item, str))])}
        self._on_change(**changes)

    def show(self) -> None:
        """Sets every widget from the analysis, without reporting that as a change."""
        analysis, now = self._analysis, self._analysis.choices
        values = now | {
            "bias": now["bias_degree"] if now["bias"] else 0,
            "replace": "with" if now["replace"] else now["assignment"],
            "caliper": caliper_text(now["caliper"]),
        }
        if isinstance(now["covariates"], str):  # a formula is one entry of the list
            is_column = now["covariates"] in analysis.data.columns
            values["covariates"] = [now["covariates"] if is_column else (now["covariates"],)]
        self._bias_columns = now["bias"] or self._bias_columns
        self._showing = True
        try:
            if self._listed_treatment != now["treatment"]:
                self._listed_treatment = now["treatment"]
                self.widgets["treated"].options = [("(evident)", _NONE), *((str(x), x) for x in analysis.levels())]
            for name, widget in self.widgets.items():
                _set(widget, values[name])
                widget.disabled = not analysis.applies(name)
        finally:
            self._showing = False


def _set(widget: Any, value: Any) -> None:
    """A value that the widget does not offer, such as a fit's own metric matrix, is added to it."""
    if isinstance(widget, widgets.IntSlider):
        widget.max = max(widget.max, value)
    elif isinstance(widget, widgets.SelectMultiple):
        value = (value,) if isinstance(value, str) else tuple(value or ())
        _offer(widget, value)
    elif isinstance(widget, widgets.Dropdown):
        value = _NONE if value is None else value
        _offer(widget, (value,))
    widget.value = value


def _offer(widget: Any, values: tuple[Any, ...]) -> None:
    if new := [value for value in values if value not in [offered for _, offered in widget.options]]:
        widget.options = [*((_label(value), value) for value in new), *widget.options]


def _label(value: Any) -> str:
    if isinstance(value, tuple):
        return "Own matrix" if isinstance(value[0], tuple) else " to ".join(map(str, value))
    return str(value)

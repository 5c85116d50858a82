"""The explorer's state: what is chosen, what applies, and the fit that follows."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import pandas as pd

import matchkit as mk

Progress = Callable[[str, int, int], None]
METHODS = ("nnmatch", "psmatch")
MOST_GUESSED_COVARIATES = 12
_ROLES = ("outcome", "treatment", "covariates")
_VARIANCE = {"nnmatch": {"robust": 0, "population": False}, "psmatch": {"robust": 1, "population": True}}
_TREATMENT_NAMES = ("treat", "treatment", "treated", "w", "d", "t")
_OUTCOME_NAMES = ("y", "outcome")


class Analysis:
    """`choices` has every option of a spec. Those that do not apply at present are kept, but not used."""

    def __init__(self, source: Any, **options: Any) -> None:
        self.pinned: list[mk.Result] = []
        if isinstance(source, mk.Comparison):
            self.pinned, source = list(source), source[-1]
        if isinstance(source, mk.Survival | mk.Pooled):
            raise mk.OptionError("The explorer is for one table's effect(). Start it from the matching.")
        self._staged = isinstance(source, mk.Result | mk.Matching) and source.spec.method == "match"
        if isinstance(source, mk.Matching):
            chosen = {"treatment": source.spec.treatment, "covariates": source.spec.covariates, **source.spec.options()}
            on_score = chosen.pop("on", None) == "score"
            options = chosen | {"method": METHODS[on_score], "outcome": None} | options
            source = source.data
        self._last = source if isinstance(source, mk.Result) else None
        self.data: pd.DataFrame = source.data if self._last else mk.as_frame(source)
        method = _matching_method(
            options.pop("method", self._last.spec.in_one_call().method if self._last else "nnmatch")
        )
        options |= {name: _checked(name, value) for name, value in options.items() if name != "metric"}
        self.guessed = False
        if self._last:
            spec = self._last.spec.update(**self._for_spec({"method": method} | options))
        else:
            roles = _guess_roles(self.data, options)
            self.guessed = any(name not in options and value for name, value in roles.items())
            # Stand-ins let the other options be checked before every role is chosen.
            stand_ins: dict[str, Any] = {
                "outcome": " outcome",
                "treatment": " treatment",
                "covariates": (" covariate",),
            }
            lacking = {
                name: stand_ins[name] for name, value in (roles | options).items() if name in roles and not value
            }
            spec = mk.Spec.create(**self._for_spec({"method": method} | roles | options | lacking))
        self.choices: dict[str, Any] = {item.name: getattr(spec, item.name) for item in fields(spec)}
        if not self._last:
            self.choices |= {name: (roles | options)[name] for name in lacking}
        del self.choices["selection"], self.choices["on"]
        self.choices["method"] = method
        self.choices["caliper"] = dict(spec.gaps) or spec.caliper
        self._variance = dict(_VARIANCE)

    def _for_spec(self, choices: dict[str, Any]) -> dict[str, Any]:
        """The panel's method says what is matched on. A study that began with mk.match stays one."""
        if not self._staged:
            return choices
        return choices | {"method": "match", "on": "score" if choices["method"] == "psmatch" else "covariates"}

    def choose(self, **changes: Any) -> None:
        """A value that no fit could take is refused here, and changes nothing."""
        changes = {name: _checked(name, value) for name, value in changes.items()}
        now, method = self.choices, changes.get("method", self.choices["method"])
        implied: dict[str, Any] = {}
        if (
            method != now["method"] and not self._staged and now["variance"] == "published"
        ):  # each method remembers its own variance
            self._variance[now["method"]] = {name: now[name] for name in ("robust", "population")}
            implied |= self._variance.get(method, {})
        if changes.get("variance") == "calibrated" != now["variance"] and not now["robust"]:
            implied["robust"] = 4
        if changes.get("treatment", now["treatment"]) != now["treatment"]:
            implied["treated"] = None
        self.choices = now | implied | changes  # a new dict, since a running fit may hold the old one
        self.guessed = False

    def applies(self, option: str, choices: dict[str, Any] | None = None) -> bool:
        now = choices or self.choices
        is_published = now["variance"] == "published"
        has_linear_form = (
            now["replace"] and now["bias"] and not now["weights"] and (now["method"] == "nnmatch" or now["score"])
        )
        can_cluster = has_linear_form or not is_published
        own_variance = (is_published and not now["replace"]) or (can_cluster and now["cluster"])
        is_restricted = now["exact"] or now["caliper"] not in (None, "") or now["score_caliper"] is not None
        conditions = {
            "treated": now["treatment"],
            "robust": not own_variance,
            "population": not (own_variance and is_published),
            "cluster": can_cluster,
            "unmatched": now["unmatched"] != "raise" or is_restricted,
        }
        belongs = option in _ROLES or option == "method" or mk.Spec(**self._for_spec(now)).applies(option)
        return belongs and bool(conditions.get(option, True))

    def levels(self) -> list[Any]:
        """The treatment's levels, if it has two."""
        name = self.choices["treatment"]
        found = _few_values(self.data[name]) if name in self.data.columns else []
        return found if len(found) == 2 else []

    def fit(self, choices: dict[str, Any] | None = None, progress: Progress | None = None) -> mk.Result:
        now = choices or self.choices
        if lacking := [role for role in ("outcome", "treatment") if now[role] is None]:
            raise mk.OptionError(f"Choose the {' and the '.join(lacking)}.")
        options = {name: value for name, value in now.items() if self.applies(name, now)}
        if isinstance(options["caliper"], str):
            options["caliper"] = read_caliper(options["caliper"])
        spec = mk.Spec.create(**self._for_spec(options))
        with mk.quiet():
            if self._last is None:
                self._last = mk.estimate(self.data, spec, progress=progress or False)
            else:
                every = {name: getattr(spec, name) for name in (*now, "on") if name in options or spec.accepts(name)}
                self._last = self._last.refit(progress=progress or False, **every)
            return self._last

    def pin(self, result: mk.Result) -> None:
        if all(other.spec != result.spec for other in self.pinned):
            self.pinned.append(result)


def _matching_method(method: Any) -> str:
    if method not in METHODS:
        raise mk.OptionError(
            f"The explorer is for 'nnmatch' and 'psmatch', not {method!r}. Start from mk.explore(data)."
        )
    return str(method)


def _checked(name: str, value: Any) -> Any:
    if name == "method":
        return _matching_method(value)
    if (name in ("outcome", "treatment") and value is None) or (name == "caliper" and isinstance(value, str)):
        return value  # not chosen yet, or as typed
    if name == "metric" and isinstance(value, pd.DataFrame):
        raise mk.OptionError("The covariates can change here, so pass the metric as a plain array in their order.")
    checked = mk.Spec.check(name, value)
    return dict(checked) if name == "caliper" and isinstance(checked, tuple) else checked


def read_caliper(text: str) -> Any:
    try:
        if "=" not in text:
            return _width(text) if text.strip() else None
        pairs = (part.rpartition("=") for part in text.split(";") if part.strip())
        return {name.strip(): _width(gap) for name, _, gap in pairs}
    except ValueError:
        raise mk.OptionError(
            f"The caliper {text!r} must be a largest distance such as 0.5 or 0.2sd, or gaps by column such as "
            "age=2; educ=0.25sd."
        ) from None


def _width(text: str) -> Any:
    return mk.Spec.check("caliper", text) if text.strip()[-1:].isalpha() else float(text)


def caliper_text(caliper: Any) -> str:
    if isinstance(caliper, dict):
        return "; ".join(f"{name}={gap}" for name, gap in caliper.items())
    return "" if caliper is None else str(caliper)


def _few_values(column: Any) -> list[Any]:
    try:
        if not isinstance(column, pd.Series) or column.head(1_000).nunique() > 2:
            return []
        return sorted(column.dropna().drop_duplicates().head(3).tolist(), key=str)
    except (TypeError, NotImplementedError):  # containers in the cells
        return []


def _guess_roles(data: pd.DataFrame, given: dict[str, Any]) -> dict[str, Any]:
    """A starting point, which the panel says is a guess."""
    names = list(data.columns[~data.columns.duplicated(keep=False)])
    binary = [name for name in names if len(_few_values(data[name])) == 2]
    treatment = given.get("treatment") or next((name for name in binary if name.lower() in _TREATMENT_NAMES), None)
    taken = (treatment, *(given.get(role) for role in ("weights", "frequency", "cluster", "score")))
    numeric = [
        name for name in names if name not in taken and data[name].dtype.kind in "biuf" and not _is_id(data[name])
    ]
    likely = [name for name in numeric if name.lower() in _OUTCOME_NAMES] or [
        name for name in numeric if name not in binary
    ]
    outcome = given.get("outcome") or (likely[-1] if likely and treatment else None)
    others = tuple(name for name in numeric if name != outcome)
    covariates = others if outcome and treatment and len(others) <= MOST_GUESSED_COVARIATES else ()
    return {"outcome": outcome, "treatment": treatment, "covariates": covariates}


def _is_id(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" and column.is_unique

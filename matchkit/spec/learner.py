"""A scikit-learn estimator as an option's value. scikit-learn is imported only when one is given."""

from dataclasses import dataclass, field
from typing import Any

from matchkit.errors import OptionError


@dataclass(frozen=True)
class Learner:
    """Equal when built by the same code. A stored result keeps that code, and not the estimator."""

    code: str
    imports: tuple[str, ...]
    estimator: Any = field(default=None, compare=False)

    def __repr__(self) -> str:
        return self.code

    def fresh(self, option: str, seed: int) -> Any:
        """An unfitted copy, seeded wherever the user left it to chance."""
        if self.estimator is None:
            raise OptionError(f"A stored result does not hold its learner. Give {option}={self.code} again.")
        from sklearn.base import clone

        copy = clone(self.estimator)
        unseeded = [
            name for name, value in copy.get_params().items() if name.endswith("random_state") and value is None
        ]
        return copy.set_params(**dict.fromkeys(unseeded, seed % 2**32))


def regressor(name: str, value: Any) -> Learner | None:
    if value is None or isinstance(value, Learner):
        return value
    example = "a scikit-learn regressor, such as RandomForestRegressor()"
    _check_estimator(name, value, example, "predict")
    from sklearn.base import BaseEstimator, is_classifier

    if isinstance(value, BaseEstimator) and is_classifier(value):
        raise OptionError(f"{name} is a classifier, which predicts labels and not means. Give {example}.")
    return _described(value)


def classifier(name: str, value: Any) -> Learner | str | None:
    if value is None or isinstance(value, Learner):
        return value
    if isinstance(value, str) and value.lower() == "stepwise":
        return "stepwise"
    _check_estimator(name, value, "'stepwise', or a scikit-learn classifier, such as RandomForestClassifier()")
    if not hasattr(value, "predict_proba"):
        raise OptionError(
            f"{name}={type(value).__name__}() gives no probabilities. Give a classifier with predict_proba, or wrap "
            "one that lacks it in CalibratedClassifierCV."
        )
    return _described(value)


def _check_estimator(name: str, value: Any, example: str, *methods: str) -> None:
    if isinstance(value, type):
        raise OptionError(f"{name} must be {example}, with its brackets.")
    if not all(hasattr(value, method) for method in ("fit", "get_params", *methods)):
        raise OptionError(f"{name} must be {example}. Install scikit-learn to get one.")


def _described(value: Any) -> Learner:
    from sklearn.base import BaseEstimator, clone

    parts = [value, *(part for part in value.get_params().values() if hasattr(part, "get_params"))]
    imports = sorted(
        {f"from {type(part).__module__.partition('._')[0]} import {type(part).__name__}" for part in parts}
    )
    code = BaseEstimator.__repr__(value, N_CHAR_MAX=10**6) if isinstance(value, BaseEstimator) else repr(value)
    return Learner(" ".join(code.split()), tuple(imports), clone(value))

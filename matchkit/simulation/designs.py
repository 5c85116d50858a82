"""The designs of Abadie and Imbens: Appendix C of the 2011 paper, and section 5 of its 2007 draft."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from matchkit.arrays import Floats
from matchkit.datasets import lalonde
from matchkit.spec import Spec

SIZES = {1: 185, 0: 2_490}
COVARIATES_2011 = ("age", "educ", "black", "married", "re74", "u74", "re75", "u75")
COVARIATES_2007 = (*COVARIATES_2011, "hisp")


@dataclass(frozen=True)
class _Arm:
    """Normal distributions are (mean, standard deviation) of logs."""

    age: tuple[float, float]
    education: tuple[int, ...]  # percent with 4, 5, ... 16 years
    black: float
    married: float
    unemployed: tuple[float, ...]  # (u74, u75) = (0, 0), (0, 1), (1, 0), (1, 1)
    only_1974: tuple[float, float]
    only_1975: tuple[float, float]
    both_means: tuple[float, float]
    both_covariance: tuple[tuple[float, float], tuple[float, float]]


# The appendix gives the one positive draw to the year marked unemployed. Here it goes to the other year.
_ARMS = {
    0: _Arm(
        age=(3.50, 0.30),
        education=(2, 1, 2, 2, 6, 4, 7, 7, 34, 5, 8, 2, 20),
        black=0.25,
        married=0.87,
        unemployed=(0.88, 0.03, 0.02, 0.07),
        only_1974=(2.32, 1.45),
        only_1975=(2.16, 1.20),
        both_means=(2.88, 2.86),
        both_covariance=((0.47, 0.37), (0.37, 0.50)),
    ),
    1: _Arm(
        age=(3.22, 0.25),
        education=(2, 1, 1, 1, 10, 15, 17, 24, 21, 4, 2, 1, 1),
        black=0.84,
        married=0.19,
        unemployed=(0.28, 0.01, 0.12, 0.59),
        only_1974=(0.60, 0.88),
        only_1975=(1.26, 0.78**0.5),
        both_means=(1.53, 0.93),
        both_covariance=((1.08, 0.57), (0.57, 1.42)),
    ),
}
# Table C.1: γ0, β0, γ1, β1.
_OUTCOME = {
    (): (2.7437, 1.3486, 7.1253, 1.7159),
    ("age",): (-0.0331, -0.0054, 0.0108, 0.0023),
    ("educ",): (0.0022, 0.0600, 0.1003, 0.0472),
    ("black",): (-0.7322, -0.1570, -7.3174, -0.6217),
    ("married",): (0.1582, 0.1559, 0.6020, -0.0065),
    ("u74",): (-1.5517, 0.4833, -16.3253, -0.7556),
    ("u75",): (-0.7797, -0.0372, 11.9438, 1.5019),
    ("re74",): (-0.0110, 0.0271, -1.6848, -0.2240),
    ("re75",): (0.0931, 0.0494, 8.1122, 0.0178),
    ("black", "u74"): (1.4475, -0.9685, 18.2770, 1.1383),
    ("black", "u75"): (-0.1650, -0.2274, -12.7834, -0.7507),
    ("black", "re74"): (0.0501, 0.0047, 1.5954, 0.2021),
    ("black", "re75"): (0.0392, 0.0011, -7.1228, -0.1245),
    ("u74", "u75"): (-1.0170, 0.0217, -1.4175, -1.1367),
    ("educ", "re75"): (-0.0007, -0.0017, -0.1118, 0.0063),
    ("re74", "re75"): (-0.0005, -0.0003, 0.0361, 0.0051),
}
_SIGMA = {0: 0.5313, 1: 0.9876}


@cache
def _earnings_caps() -> dict[int, Floats]:
    """Without a cap at each arm's real maximum, the outcome model overflows."""
    real = lalonde("psid")
    return {arm: real.loc[real["treat"] == arm, ["re74", "re75"]].max().to_numpy() for arm in SIZES}


def _covariates(treat: int, rng: np.random.Generator) -> dict[str, Floats]:
    arm, size = _ARMS[treat], SIZES[treat]
    pattern = rng.choice(4, size, p=arm.unemployed)
    u74, u75 = pattern // 2, pattern % 2
    logs = rng.multivariate_normal(arm.both_means, arm.both_covariance, size, method="cholesky")
    logs[:, 0] = np.where(u75, rng.normal(*arm.only_1974, size), logs[:, 0])
    logs[:, 1] = np.where(u74, rng.normal(*arm.only_1975, size), logs[:, 1])
    pay = np.minimum(np.exp(logs), _earnings_caps()[treat])
    columns = {
        "treat": np.full(size, treat),
        "age": rng.lognormal(*arm.age, size),
        "educ": 4 + rng.choice(13, size, p=np.array(arm.education) / 100),
        "black": rng.random(size) < arm.black,
        "married": rng.random(size) < arm.married,
        "re74": pay[:, 0] * (1 - u74),
        "u74": u74,
        "re75": pay[:, 1] * (1 - u75),
        "u75": u75,
    }
    return {name: values.astype(float) for name, values in columns.items()}


def _two_part(chance: Floats, log_mean: Floats, sigma: float, rng: np.random.Generator) -> Floats:
    return (rng.random(len(chance)) < chance) * rng.lognormal(log_mean, sigma)


def design_2011(rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """One sample, and its own realised effect on the treated."""
    arms = [_covariates(treat, rng) for treat in SIZES]
    x = {name: np.concatenate([arm[name] for arm in arms]) for name in arms[0]}
    ones = np.ones(len(x["treat"]))
    terms = np.column_stack([np.prod([ones, *(x[name] for name in term)], axis=0) for term in _OUTCOME])
    indexes = np.einsum("ik,kj->ji", terms, np.array(list(_OUTCOME.values())))
    y0, y1 = (_two_part(expit(indexes[2 * arm]), indexes[2 * arm + 1], _SIGMA[arm], rng) for arm in (0, 1))
    treated = x["treat"] == 1
    return pd.DataFrame(x | {"re78": np.where(treated, y1, y0)}), float((y1 - y0)[treated].mean())


@cache
def _outcome_model_2007() -> tuple[pd.DataFrame, Floats, Floats, float]:
    """Each real person's chance of earnings and mean log earnings, from quadratic models of the PSID."""
    real = lalonde("psid")
    x = real[list(COVARIATES_2007)].to_numpy(dtype=float)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    products = [x[:, i] * x[:, j] for i, j in itertools.combinations_with_replacement(range(x.shape[1]), 2)]
    terms = np.column_stack([np.ones(len(x)), x, *products])
    control, earns = real["treat"].to_numpy() == 0, real["re78"].to_numpy() > 0
    logs = np.log(real["re78"].to_numpy()[control & earns])
    beta, _, rank, _ = np.linalg.lstsq(terms[control & earns], logs, rcond=1e-9)
    sigma = float(np.sqrt(np.sum((logs - terms[control & earns] @ beta) ** 2) / (len(logs) - rank)))
    # Small groups in which everyone earns leave the logit without a maximum; a faint ridge gives it one.
    fitted, gamma, ridge = terms[control], np.zeros(terms.shape[1]), 1e-4
    for _ in range(50):
        chance = expit(fitted @ gamma)
        information = (fitted.T * chance * (1 - chance)) @ fitted + ridge * np.eye(len(gamma))
        gamma += np.linalg.solve(information, fitted.T @ (earns[control] - chance) - ridge * gamma)
    # Rounded, so that the number of BLAS threads cannot show in the draws.
    return (real[["treat", *COVARIATES_2007]], expit(terms @ gamma).round(6), (terms @ beta).round(6), round(sigma, 6))


def design_2007(rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """Resampled real covariates, a two-part outcome, and an effect of 2 for everyone."""
    real, chance, log_mean, sigma = _outcome_model_2007()
    rows = np.concatenate([rng.choice(np.flatnonzero(real["treat"] == arm), size) for arm, size in SIZES.items()])
    data = real.iloc[rows].reset_index(drop=True)
    return data.assign(re78=_two_part(chance[rows], log_mean[rows], sigma, rng) + 2 * data["treat"]), 2.0


def paper_estimators(design: str) -> dict[str, Spec]:
    """The rows of that paper's Table 4."""
    covariates = COVARIATES_2011 if design == "2011" else COVARIATES_2007

    def spec(method: str, **options: object) -> Spec:
        return Spec.create(method, outcome="re78", treatment="treat", covariates=covariates, estimand="att", **options)

    kinds = {"Covariate": spec("nnmatch", population=True, robust=4)}
    if design == "2011":
        kinds["Score"] = spec("psmatch", scale="index", adjust=False, robust=4)
    rows = {
        f"{kind} matching, M = {matches}" + ", bias-corrected" * bias: base.update(matches=matches, bias=bias)
        for kind, base in kinds.items()
        for matches in (1, 4, 16, 64)
        for bias in (False, True)
    }
    for degree, name in enumerate(("Mean difference", "Linear regression", "Quadratic regression")):
        rows[name] = spec("regression", degree=degree)
    if design == "2011":
        rows |= {
            "Score weighting": spec("weighting"),
            "Score weighting and regression": spec("weighting", regression=True),
        }
    return rows


DESIGNS = {"2011": design_2011, "2007": design_2007}

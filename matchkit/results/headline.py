"""The counts and figures that a result states about its fit."""

from typing import Any

import numpy as np

from matchkit.errors import EstimationError
from matchkit.estimators import Fit, Workspace
from matchkit.matching.links import Links
from matchkit.results.tables import in_use
from matchkit.search import collapse
from matchkit.spec import Spec


def figures(fit: Fit, spec: Spec, workspace: Workspace) -> dict[str, Any]:
    if not (np.isfinite(fit.estimate) and np.isfinite(fit.variance)):
        raise EstimationError("The estimate overflowed. Rescale the outcome, and look for extreme values or weights.")
    sample, counts = fit.sample, fit.sample.count * in_use(fit)
    nobs, n_treated = int(counts.sum()), int(counts[sample.arms[True]].sum())
    unmatched = np.zeros(0, dtype=int) if fit.unmatched is None else fit.unmatched
    warnings = [*sample.warnings, *fit.warnings]
    if fit.variance == 0:
        warnings.append(f"The standard error is zero: {spec.outcome!r} leaves no variation to estimate it from.")
    found = {
        "estimate": fit.estimate,
        "se": fit.variance**0.5,
        "label": ("P" if fit.population else "S") + spec.estimand.upper(),
        "nobs": nobs,
        "n_treated": n_treated,
        "n_control": nobs - n_treated,
        "treated_level": sample.treated_level,
        "control_level": sample.control_level,
        "covariates": sample.x.names,
        "variance_type": fit.variance_name,
        "n_unmatched": int(sample.count[unmatched].sum()),
        "n_dropped": len(workspace.frame) - len(sample) + len(unmatched),
        "se_unadjusted": None if fit.unadjusted_variance is None else fit.unadjusted_variance**0.5,
        "bias_degree": fit.bias_degree,
        "backend": fit.backend,
        "warnings": tuple(warnings),
        "notes": (*sample.notes, *fit.notes),
    }
    if fit.links:
        sizes = [link.sum(sample.count) for link in fit.links]
        pairs = sum(size @ sample.count[link.units] for size, link in zip(sizes, fit.links, strict=True))
        found["min_matches"] = int(min(size.min() for size in sizes))
        found["max_matches"] = int(max(size.max() for size in sizes))
        found["n_pairs"] = int(pairs)
        if spec.near_exact:
            _, pattern = collapse([np.zeros(len(sample)), *sample.near_exact.values.T])
            found["exact_share"] = sum(_exact_pairs(link, pattern, sample.count) for link in fit.links) / pairs
    if fit.score is not None and fit.score.model is not None:
        theta, covariance = fit.score.model.uncentred()
        errors = np.sqrt(np.diag(covariance))
        found["_coefficients"] = tuple(
            zip(("Intercept", *sample.x.names), theta.tolist(), errors.tolist(), strict=True)
        )
    return found


def _exact_pairs(links: Links, pattern: np.ndarray, count: np.ndarray) -> float:
    """Near-exact columns are among the coordinates, so the rows of one point share their pattern."""
    donors, found = links.donors, links.neighbours
    of_point, of_query = np.zeros(len(donors.point_mass), dtype=int), np.full(len(found.counts), -1)
    of_point[donors.point], of_query[links.query] = pattern[donors.units], pattern[links.units]
    same = of_point[found.points] == np.repeat(of_query, found.counts)
    askers = np.repeat(np.bincount(links.query, count[links.units], len(found.counts)), found.counts)
    return float(askers[same] @ donors.by_point(count[donors.units])[found.points[same]])

"""A result's tables, under the user's index."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from matchkit.arrays import Flags, Floats, Ints
from matchkit.errors import EstimationError, OptionError
from matchkit.estimators import Fit
from matchkit.spec import Spec
from matchkit.spec import values as read

MOST_PAIRS = 10_000_000


def in_use(fit: Fit) -> Flags:
    """Every unit of the sample, but for unmatched ones that are nobody's match either."""
    used = np.ones(len(fit.sample), dtype=bool)
    if fit.unmatched is not None:
        used[fit.unmatched] = fit.k_m[fit.unmatched] > 0
    return used


def units(fit: Fit, frame: pd.DataFrame) -> pd.DataFrame:
    sample = fit.sample
    columns: dict[str, np.ndarray] = {"k_m": fit.k_m * sample.count}
    if fit.k_prime is not None:
        columns["k_prime"] = fit.k_prime * sample.count
    columns |= {
        "weight": fit.weight,
        "y0": np.where(sample.treated, sample.y - fit.effect, sample.y),
        "y1": np.where(sample.treated, sample.y, sample.y + fit.effect),
        "effect": fit.effect,
    }
    if fit.score is not None:
        columns["score"] = fit.score.probability
    columns["treated"] = sample.treated
    if fit.links:
        columns["n_matches"], columns["distance"] = (np.zeros(len(sample), dtype=int), np.full(len(sample), np.nan))
        for link in fit.links:
            columns["n_matches"][link.units] = link.sum(sample.count)
            columns["distance"][link.units] = link.mean_distance()
    if fit.turn is not None:
        columns["turn"] = fit.turn
    columns["row"] = sample.rows
    shown = np.flatnonzero(in_use(fit))
    shown = shown[np.argsort(sample.rows[shown], kind="stable")]
    return pd.DataFrame(
        {name: values[shown] for name, values in columns.items()}, index=frame.index[sample.rows[shown]]
    )


def dropped(fit: Fit, frame: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    omitted = [(np.zeros(0, dtype=int), ""), *fit.sample.omitted]
    if fit.unmatched is not None:
        reason = f"unmatched: short of {spec.matches} within {spec.restrictions}"
        serves = fit.k_m[fit.unmatched] > 0
        omitted.append((fit.sample.rows[fit.unmatched[~serves]], reason))
        omitted.append((fit.sample.rows[fit.unmatched[serves]], f"{reason}; still serves as a match"))
    rows = np.concatenate([rows for rows, _ in omitted])
    reasons = np.repeat(np.array([why for _, why in omitted], dtype=object), [len(rows) for rows, _ in omitted])
    order = np.argsort(rows)
    return pd.DataFrame({"reason": reasons[order], "row": rows[order]}, index=frame.index[rows[order]])


def pairs(fit: Fit, rows: Sequence[int] | None, max_pairs: int) -> tuple[Ints, Ints, Floats, Floats]:
    """Sample positions of unit and match, distance and share: by unit, and then nearest first."""
    sample, links = fit.sample, fit.links
    if rows is not None:
        wanted = np.atleast_1d(rows)
        if wanted.size and (wanted.dtype.kind not in "iu" or wanted.min() < 0):
            raise OptionError("rows must be positions in the table, as in the `row` column of `units`.")
        links = tuple(link.only(np.isin(sample.rows[link.units], wanted)) for link in links)
    count = int(sum(link.sum(np.ones(len(sample))).sum() for link in links))
    if count > read.Whole(0)("max_pairs", max_pairs):
        raise EstimationError(
            f"There are {count:,} pairs, above the limit of {max_pairs:,}. Use `units`, which has each unit's weight "
            "and effect, ask for some units with matches(rows=...), or raise max_pairs."
        )
    unit, match, distance, share = (
        np.concatenate(parts) for parts in zip(*(link.pairs() for link in links), strict=True)
    )
    order = np.lexsort([sample.rows[match], distance.astype(np.float32), sample.rows[unit]])
    return unit[order], match[order], distance[order], share[order]


def matches(fit: Fit, frame: pd.DataFrame, rows: Sequence[int] | None, positions: bool, max_pairs: int) -> pd.DataFrame:
    unit, match, distance, share = pairs(fit, rows, max_pairs)
    labels, unit, match = frame.index.to_flat_index(), fit.sample.rows[unit], fit.sample.rows[match]
    table = {"unit": labels[unit], "match": labels[match], "distance": distance, "weight": share}
    return pd.DataFrame(table | ({"unit_row": unit, "match_row": match} if positions else {}))


def coefficients(rows: Sequence[tuple[str, float, float]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["term", "estimate", "se"]).set_index("term")
    z = table["estimate"] / table["se"]
    return table.assign(z=z, pvalue=2 * special.ndtr(-z.abs()))

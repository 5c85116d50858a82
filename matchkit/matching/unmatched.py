"""What becomes of the units that are left short of M."""

import numpy as np

from matchkit.errors import EstimationError, counted, listing
from matchkit.matching.links import Links
from matchkit.matching.workspace import Study
from matchkit.sample.rows import Omission


def without_unmatched(
    study: Study, links: dict[bool, Links], warnings: list[str], notes: list[str]
) -> tuple[dict[bool, Links], tuple[Omission, ...]]:
    """One pass: a dropped unit leaves the average, but can still be another's match."""
    sample, spec = study.sample, study.spec
    stays = {arm: link.filled if spec.unmatched == "fewer" else link.reached for arm, link in links.items()}
    partial = sum(sample.count[link.units[stays[arm] & ~link.reached]].sum() for arm, link in links.items())
    if partial:
        notes.append(f"{counted(partial, 'unit')} had fewer than {spec.matches} matches, and kept those they had.")
    short = np.concatenate([link.units[~stays[arm]] for arm, link in links.items()])
    if not len(short):
        return links, ()
    asked = sum(sample.count[link.units].sum() for link in links.values())
    wanted = 1 if spec.unmatched == "fewer" else spec.matches
    why = f"within {spec.restrictions}" if spec.restrictions else "for lack of donors"
    problem = f"{sample.count[short].sum():,.0f} of {counted(asked, 'unit')} have "
    problem += f"fewer than {wanted} match{'es' * (wanted > 1)} {why}"
    loosen = f"Loosen {spec.restrictions}" if spec.restrictions else "Lower matches"
    kept = {arm: link.only(stays[arm]) for arm, link in links.items() if stays[arm].any()}
    if not kept:
        raise EstimationError(f"No unit can be matched: {problem}. {loosen}.")
    if spec.unmatched == "raise":
        labels = study.workspace.frame.index[np.sort(sample.rows[short])[:3]]
        raise EstimationError(
            f"{problem} (first at index {listing(labels)}). {loosen}, or use unmatched='drop' "
            "to get the effect for the units that can be matched."
        )
    warnings.append(f"{problem}, and were dropped. The effect is now that of the matched units.")
    return kept, (Omission(sample.rows[short], f"unmatched: short of {wanted} {why}", "unmatched"),)

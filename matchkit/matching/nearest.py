"""The nearest-neighbour design, step by step: check the sizes, search, and settle the units left short."""

from matchkit.errors import DataError
from matchkit.execution import Execution
from matchkit.matching.assignment import assign
from matchkit.matching.calipers import note_a_wide_caliper
from matchkit.matching.lottery import draw
from matchkit.matching.matched import Matched, usage
from matchkit.matching.overlap import check_overlap
from matchkit.matching.pairs import Pairs
from matchkit.matching.space import ARM_NAMES
from matchkit.matching.unmatched import check_supply, without_unmatched
from matchkit.matching.workspace import Study
from matchkit.search.ties import ENOUGH


def match_nearest(study: Study, execution: Execution, reach: int = 0, pairs: Pairs | None = None) -> Matched:
    """`reach` widens the search, for a caller that will need more neighbours. `pairs` are those of a stored design."""
    sample, spec, frame = study.sample, study.spec, study.workspace.frame
    warnings, notes = list[str](), list[str]()
    _check_sizes(study)
    score = study.score() if spec.uses_score else None
    if score is not None:
        check_overlap(score, sample, spec, warnings, notes)
    calipers = study.calipers
    note_a_wide_caliper(calipers, spec, notes)
    space, rule = study.space(execution), study.rule
    if spec.replace:
        if reach > spec.matches:
            space.match(spec.focal_arms, reach, rule, execution)
        links = space.match(spec.focal_arms, spec.matches, rule, execution)
    else:
        check_supply(study)
        pairs = pairs or assign(space, spec, rule, draw(frame, space, spec), execution)
        links = {spec.focal_arms[0]: pairs.links(sample, spec)}
    links, left_out = without_unmatched(study, links, warnings, notes)
    return Matched(
        spec,
        frame,
        sample,
        *usage(sample, links),
        links=links,
        left_out=left_out,
        score=score,
        rule=rule,
        calipers=calipers,
        pairs=pairs,
        backend=space.backend,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )


def _check_sizes(study: Study) -> None:
    sample, spec = study.sample, study.spec
    for arm in spec.focal_arms if spec.replace and spec.unmatched != "fewer" else ():
        donors = sample.arms[not arm]
        available = sample.tally[donors] @ sample.count[donors]
        if available < spec.matches * ENOUGH:
            weighed = spec.counts_weight
            have = f"weigh {available:g} in all, and M counts weight" if weighed else f"number {available:,.0f}"
            raise DataError(
                f"matches={spec.matches} is too many: the {ARM_NAMES[not arm]} units {have}. Lower matches"
                + (f", or rescale {spec.weights!r} to a mean of 1." if weighed else ".")
            )

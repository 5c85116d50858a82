"""What every design does: check the score, form its sets, and settle the units left without."""

from matchkit.execution import Execution
from matchkit.matching.assignment import assign
from matchkit.matching.calipers import note_a_wide_caliper
from matchkit.matching.coarsened import coarsened
from matchkit.matching.full import full
from matchkit.matching.lottery import Draw, draw
from matchkit.matching.matched import Matched, usage
from matchkit.matching.nearest import check_sizes, nearest_links
from matchkit.matching.overlap import check_overlap
from matchkit.matching.pairs import Pairs
from matchkit.matching.space import Space
from matchkit.matching.strata import Strata
from matchkit.matching.subclasses import subclasses
from matchkit.matching.unmatched import check_supply, without_unmatched
from matchkit.matching.workspace import Study
from matchkit.search import Rule
from matchkit.spec import Spec


def match_study(study: Study, execution: Execution, reach: int = 0, pairs: Pairs | None = None) -> Matched:
    """`reach` widens the search, for a caller that will need more neighbours. `pairs` are those of a stored design."""
    sample, spec, frame = study.sample, study.spec, study.workspace.frame
    warnings, notes = list[str](), list[str]()
    check_sizes(study)
    score = study.score(execution) if spec.uses_score else None
    if score is not None:
        check_overlap(score, sample, spec, warnings, notes)
    note_a_wide_caliper(study.calipers, spec, notes)
    strata = None
    if spec.has_strata:
        codes = coarsened(study) if spec.design == "coarsened" else subclasses(study, warnings)
        strata = Strata(sample, codes, *study.geometry)
        links = {arm: strata.links(arm, not arm) for arm in spec.focal_arms}
    elif spec.is_assigned:
        if not spec.replace:
            check_supply(study)
        space = study.space(execution)
        pairs = pairs or share_out(space, spec, study.rule, draw(frame, space, spec), execution)
        links = pairs.links(sample, spec)
    else:
        links = nearest_links(study, execution, reach)
    links, left_out = without_unmatched(study, links, warnings, notes)
    return Matched(
        spec,
        frame,
        sample,
        *usage(sample, links),
        links=links,
        left_out=left_out,
        score=score,
        rule=study.rule,
        calipers=study.calipers,
        pairs=pairs,
        strata=strata,
        backend=None if strata else study.space(execution).backend,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )


def share_out(space: Space, spec: Spec, rule: Rule, lots: Draw, execution: Execution) -> Pairs:
    """The pairs of a design that uses single rows."""
    return (full if spec.design == "full" else assign)(space, spec, rule, lots, execution)

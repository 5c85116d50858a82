"""What each part of the explorer shows, as HTML. Every piece of the user's text is escaped."""

import base64
import html
from collections.abc import Callable
from typing import Any

import pandas as pd

import matchkit as mk
from matchkit_jupyter.explorer.analysis import Progress
from matchkit_jupyter.figures import WIDTH, png

UNITS_LISTED = 200
MATCHES_SHOWN = 6


def _report(*parts: Any, **named: Any) -> str:
    return mk.Report(*parts, **named)._repr_html_()


def hint(text: str) -> str:
    return f'<div class="mk-hint">{html.escape(text)}</div>'


def problem(error: Exception) -> str:
    text = str(error) if isinstance(error, mk.MatchkitError) else f"{type(error).__name__}: {error}"
    return f'<div class="mk-problem" role="alert">{html.escape(text)}</div>'


def _image(draw: Callable[..., Any], description: str, rows: int | None = None) -> str:
    encoded = base64.b64encode(png(draw, rows)).decode()
    return f'<img alt="{description}" style="width:100%;max-width:{WIDTH}px" src="data:image/png;base64,{encoded}">'


def headline(result: mk.Result, guessed: bool) -> str:
    spec, matched = result.spec, result.counts["matched"]
    figure, _, interval = result.headline().partition("), ")
    about = (
        f"Effect of {spec.treatment} = {result.treated_level!r} on {spec.outcome}; "
        f"{matched['treated']:,} treated and {matched['control']:,} control matched"
    )
    notes = [*["The columns were guessed: check them."] * guessed, *result.notes]
    checks = result.failed_checks()
    remarks = (
        _report("", warnings=result.warnings, notes=notes, checks=checks)
        if any((result.warnings, notes, checks))
        else ""
    )
    return (
        f'<span class="mk-estimate">{html.escape(figure)})</span> '
        f'<span class="mk-interval">{html.escape(interval)}</span>'
        f'{hint(about)}<div class="mk-remarks">{remarks}</div>'
    )


def balance(result: mk.Result) -> str:
    table = result.balance()
    shown = [name + stage for name in ("norm_diff", "variance_ratio", "ks") for stage in ("", "_after")]
    rows = [
        [str(name), *(f"{value:z.2f}".replace("nan", "") for value in values)]
        for name, *values in table[shown].itertuples()
    ]
    groups = [("", 1), ("Norm. diff.", 2), ("Variance ratio", 2), ("KS distance", 2)]
    treated, control = table.effective_size["after"]
    facts = [("Effective size", f"{treated:,.1f} treated, {control:,.1f} control after matching")]
    numbers = _report(
        "", [mk.Table(["", *["Before", "After"] * 3], rows, groups=groups)], facts, table.attrs["warnings"]
    )
    return _image(table.plot, "Love plot", len(table)) + numbers


def overlap(result: mk.Result) -> str:
    return _image(result.plot_overlap, "Propensity scores in each arm")


def against_matches(result: mk.Result, progress: Progress) -> str:
    sweep = mk.sweep(result, progress=progress)
    return _image(sweep.plot, "The estimate against M") + sweep._repr_html_()


def details(result: mk.Result) -> str:
    """The summary, and whichever further inference the fit allows."""
    parts = [result._repr_html_()]
    if not result.spec.replace and result.spec.matches == 1:
        bounds = result.sensitivity()
        parts += [bounds._repr_html_(), _image(bounds.plot, "Rosenbaum bounds")]
    elif result.spec.cluster:
        parts.append(result.bootstrap(progress=False)._repr_html_())
    return "<br>".join(parts)


def pinned(results: list[mk.Result]) -> str:
    if not results:
        return hint("Press Pin to keep the current result here, then change something and pin again.")
    comparison = mk.compare(results)
    return comparison._repr_html_() + _image(comparison.plot, "Forest plot", len(comparison))


def code(result: mk.Result, name: str) -> str:
    copy = (
        "navigator.clipboard.writeText(this.parentNode.nextSibling.textContent).then(() => this.textContent = 'Copied')"
    )
    parts = [hint(f"Both take the table from the variable {name}.")]
    for title, write in (("Python", result.to_python), ("Magic", result.to_magic)):
        try:
            button = f'<button class="jupyter-button" onclick="{copy}">Copy</button>'
            parts.append(f'<div class="mk-code"><b>{title}</b>{button}</div><pre>{html.escape(write(name))}</pre>')
        except mk.MatchkitError as error:
            parts.append(problem(error))
    return "".join(parts)


def worst_units(result: mk.Result) -> list[tuple[str, int]]:
    """A label and a row of the table for the units farthest from their matches."""
    worst = result.units.dropna(subset="distance").nlargest(UNITS_LISTED, "distance")
    return [
        (f"Unit {label}: {'treated' if treated else 'control'}, distance {distance:.3g}", int(row))
        for label, treated, distance, row in worst[["treated", "distance", "row"]].itertuples()
    ]


def find_unit(data: pd.DataFrame, label: str) -> int:
    rows = (data.index.to_flat_index().astype(str) == label.strip()).nonzero()[0]
    if len(rows) != 1:
        raise mk.OptionError(
            f"{len(rows)} rows have the index label {label.strip()!r}. Type one label, or use the list."
        )
    return int(rows[0])


def unit(result: mk.Result, data: pd.DataFrame, row: int) -> str:
    pairs = result.matches([row], positions=True)
    if pairs.empty:
        return hint(f"Unit {data.index[row]} has no matches of its own: the effect is not averaged over it.")
    shown = pairs.head(MATCHES_SHOWN)
    people = data.iloc[[row, *shown["match_row"]]]
    rows = [[name, *map(_value, people[name])] for name in result.columns]
    rows += [[f"({name})", "", *(f"{value:.3g}" for value in shown[name])] for name in ("distance", "weight")]
    groups = [("", 1), ("Unit", 1), ("Matches" if len(pairs) > 1 else "Match", len(shown))]
    more = [f"These are the nearest {len(shown)} of its {len(pairs):,} matches."] if len(pairs) > len(shown) else []
    return _report("", [mk.Table(["", *map(str, people.index)], rows, groups=groups)], notes=more)


def _value(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)

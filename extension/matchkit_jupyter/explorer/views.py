"""What the tabs show, as HTML. Every piece of the user's text is escaped."""

import base64
import math
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import matchkit as mk
from matchkit_jupyter.explorer.analysis import Estimate, Progress
from matchkit_jupyter.figures import WIDTH, png

Made = mk.Matching | Estimate
USUAL_LIMIT = 0.1  # of a normalised difference


def table(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = (), **layout: Any) -> str:
    return mk.Report("", [mk.Table(header, rows, **layout)], notes=notes)._repr_html_()


def hint(text: str) -> str:
    return f'<div class="mk-hint">{escape(text)}</div>'


def message(error: Exception) -> str:
    return str(error) if isinstance(error, mk.MatchkitError) else f"{type(error).__name__}: {error}"


def problem(error: Exception) -> str:
    return f'<div class="mk-remark mk-problem" role="alert">{escape(message(error))}</div>'


def image(draw: Callable[..., Any], description: str, rows: int | None = None) -> str:
    encoded = base64.b64encode(png(draw, rows)).decode()
    return f'<img alt="{description}" style="width:100%;max-width:{WIDTH}px" src="data:image/png;base64,{encoded}">'


def balance(made: Made) -> str:
    """The Love plot as a column of its own table: matplotlib takes half a second over seventy names."""
    found = made.balance()
    warnings = found.attrs["warnings"]
    found = found.loc[found["norm_diff_after"].abs().sort_values(ascending=False, kind="stable").index]
    gaps = found[["norm_diff", "norm_diff_after"]].abs().to_numpy().ravel()
    reach = math.ceil(4 * max([USUAL_LIMIT, *filter(math.isfinite, gaps)])) / 4

    def mark(kind: str, gap: float) -> str:
        return f'<i class="mk-{kind}" style="left:{50 + 50 * gap / reach:.1f}%"></i>' * math.isfinite(gap)

    rows = []
    for name, *figures in found[["norm_diff", "norm_diff_after", "variance_ratio_after", "ks_after"]].itertuples():
        cells = [f"{value:z.2f}".replace("nan", "") for value in figures]
        cells[1] = f"<b>{cells[1]}</b>" if abs(figures[1]) > USUAL_LIMIT else cells[1]
        plot = f'<td class="mk-plot"><div>{mark("before", figures[0])}{mark("after", figures[1])}</div></td>'
        rows.append(f"<tr><th>{escape(str(name))}</th>{plot}<td>{'</td><td>'.join(cells)}</td></tr>")
    axis = f"<div><span>−{reach:g}</span><span>0</span><span>{reach:g}</span></div>"
    return (
        f'<table class="mk-love" aria-label="Love plot" style="--band:{50 * USUAL_LIMIT / reach:.1f}%"><thead>'
        '<tr><th></th><th colspan="3">Normalised difference</th><th colspan="2">After</th></tr>'
        f'<tr><th></th><th class="mk-plot">{axis}</th><th><i class="mk-before"></i>Before</th>'
        '<th><i class="mk-after"></i>After</th><th>Var. ratio</th><th>KS</th></tr>'
        f"</thead><tbody>{''.join(rows)}</tbody></table>"
        + "".join(map(hint, [f"Worst first. The band is ±{USUAL_LIMIT}.", *warnings]))
    )


def overlap(made: Made) -> str:
    return image(made.plot_overlap, "Propensity scores in each arm")


def against_matches(made: Made, progress: Progress) -> str:
    if not isinstance(made, mk.Result):
        return hint("This shows a difference or a ratio of risks against M, once there is one. See also Trade-off.")
    sweep = mk.sweep(made, progress=progress)
    return image(sweep.plot, "The estimate against M") + sweep._repr_html_()


def details(made: Made) -> str:
    """The summary, and whichever further inference the fit allows."""
    parts = [made._repr_html_()]
    if isinstance(made, mk.Survival):
        parts.insert(0, image(made.plot, "Kaplan–Meier curves"))
    elif isinstance(made, mk.Result) and not made.spec.replace and made.spec.matches == 1:
        parts.append(_or_why_not(lambda: (bounds := made.sensitivity())._repr_html_() + image(bounds.plot, "Bounds")))
    elif isinstance(made, mk.Result) and made.spec.cluster:
        parts.append(_or_why_not(lambda: made.bootstrap(progress=False)._repr_html_()))
    return "<br>".join(parts)


def _or_why_not(make: Callable[[], str]) -> str:
    """One part that cannot be made does not take the rest of its tab with it."""
    try:
        return make()
    except mk.MatchkitError as error:
        return hint(str(error))


def pinned(results: list[Estimate]) -> str:
    if not results:
        return hint("Press Pin to keep the current estimate here, then change something and pin again.")
    comparison = mk.compare(results)
    return comparison._repr_html_() + _or_why_not(lambda: image(comparison.plot, "Forest plot", len(comparison)))


def code(made: Made, name: str) -> str:
    copy = (
        "navigator.clipboard.writeText(this.parentNode.nextSibling.textContent).then(() => this.textContent = 'Copied')"
    )

    def block(title: str, write: Callable[[str], str]) -> str:
        button = f'<button class="jupyter-button" onclick="{copy}">Copy</button>'
        return _or_why_not(lambda: f'<div class="mk-code"><b>{title}</b>{button}</div><pre>{escape(write(name))}</pre>')

    about = hint(f"Both take the table from the variable {name}.")
    return about + block("Python", made.to_python) + block("Magic", made.to_magic)

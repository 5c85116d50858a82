"""How soon the explorer redraws, timed by Chromium's own clock in real JupyterLab.

The heart catheterisation table is not shipped: give the path of its CSV file in MATCHKIT_RHC.
"""

import os
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.measure import print_table, seconds
from tests.support.lab import open_notebook, run_all, tab

TABS = ("Balance", "Overlap", "Table 1", "Trade-off", "By M")
CHANGES = {"abadie_imbens": ("M", "a covariate"), "pairs": ("the caliper", "a covariate"), "full": ("a covariate",)}
STEPS = 3
HEART = os.environ.get("MATCHKIT_RHC", "")
NOT_BASELINE = "X ptid sadmdte dschdte dthdte lstctdte death t3d30 dth30 adld3p urin1 swang1"
OPENINGS = {
    "NSW–PSID": "mk.explore(mk.datasets.lalonde('psid'), outcome='re78', estimand='att', start=START)",
    "heart": f"data = pd.read_csv({os.path.abspath(HEART)!r})\n"
    "mk.explore(data, outcome='dth30', treatment='swang1', treated='RHC', missing='indicator', estimand='att',"
    f" covariates=data.columns.drop({NOT_BASELINE.split()}), start=START)",
}
WIDE = (
    "table = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 500))).add_prefix('x')\n"
    "mk.explore(table.assign(group=np.arange(2000) % 2))"
)
# From the user's last key or click to the first frame in which each part has new, finished content.
_WATCH = """selectors => {
    const read = selector => [...document.querySelectorAll(selector)].find(each => each.offsetParent)?.innerHTML;
    const before = selectors.map(read), times = selectors.map(() => null);
    let started;
    for (const kind of ["keydown", "click"])
        document.addEventListener(kind, event => started = event.timeStamp, {capture: true, once: true});
    window.redrawn = new Promise(resolve => requestAnimationFrame(function frame() {
        selectors.map(read).forEach((now, at) => {
            if (times[at] === null && now && now !== before[at] && !/Fitting…|Drawing…/.test(now))
                times[at] = (performance.now() - started) / 1000;
        });
        times.includes(null) ? requestAnimationFrame(frame) : resolve(times);
    }));
}"""
_PARTS = [".mk-headline .widget-html-content", ".mk-page .widget-html-content"]


def _timed(page: Any, act: Any, parts: list[str] = _PARTS) -> list[float]:
    page.evaluate(_WATCH, parts)
    act()
    times = page.evaluate("window.redrawn")
    page.wait_for_timeout(150)
    return times


def _run(page: Any, code: str) -> None:
    """Puts a new panel in place of the last, so that nothing is remembered."""
    imports = "import matchkit as mk, numpy as np, pandas as pd\n"
    page.evaluate(
        "code => window.jupyterapp.shell.currentWidget.content.widgets[0].model.sharedModel.setSource(code)",
        imports + code,
    )
    page.evaluate("window.jupyterapp.commands.execute('notebook:clear-all-cell-outputs').then(() => null)")
    run_all(page)
    page.locator(".mk-explorer :is(.mk-checks, .mk-guide)").wait_for()


def _change(page: Any, what: str, step: int) -> list[float]:
    """Each step is to a value that the panel has not had."""
    if what == "M":
        return _timed(page, lambda: page.locator(".noUi-handle").press("ArrowRight"))
    if what == "a covariate":
        return _timed(page, page.locator(".mk-picker").first.get_by_role("checkbox", checked=True).nth(step).click)
    box = page.get_by_label("Caliper", exact=True)
    box.fill(f"0.{25 + 5 * step}sd")
    return _timed(page, lambda: box.press("Enter"))


def _redraws(page: Any, opening: str) -> Iterator[list[str]]:
    for start, what in [(name, each) for name, changes in CHANGES.items() for each in changes]:
        found = []
        for title in TABS[:-1] if start == "full" else TABS:
            _run(page, opening.replace("START", repr(start)))
            tab(page, title).click()
            page.locator(".mk-page:visible :is(table, img)").first.wait_for()
            found.append([_change(page, what, step) for step in range(STEPS)])
        estimate = statistics.median(times[0] for each in found for times in each)
        tabs = [seconds(statistics.median(map(max, each))) for each in found]
        yield [f"`{start}`", what, seconds(estimate), *tabs, *[""] * (len(TABS) - len(tabs))]


def _picker(page: Any) -> Iterator[list[str]]:
    _run(page, WIDE)
    picker, parts = page.locator(".mk-picker").first, [".mk-picker"]
    actions = {
        "Tick a box": [picker.get_by_role("checkbox").nth(position).click for position in range(5)],
        "Select all, or clear": [picker.get_by_role("button", name=name).click for name in ("Select all", "Clear") * 3],
        "Type in the search": [lambda key=key: picker.get_by_placeholder("Search").press(key) for key in "x499"],
    }
    for name, acts in actions.items():
        times = [_timed(page, act, parts)[0] for act in acts]
        yield [name, seconds(statistics.median(times)), seconds(max(times))]


def redraws(tables: Sequence[str] = ("NSW–PSID", "heart", "wide")) -> None:
    header = ["Starting point", "Change", "Estimate", *TABS]
    with tempfile.TemporaryDirectory() as folder, open_notebook(Path(folder), [""], height=1400) as page:
        for name in tables:
            if name == "wide":
                print_table("The column picker at 500 columns", ["Action", "Median", "Longest"], _picker(page))
            elif name == "heart" and not HEART:
                print("\nThe heart data are left out, since MATCHKIT_RHC does not name their file.")
            else:
                print_table(f"The explorer on the {name} data, by visible tab", header, _redraws(page, OPENINGS[name]))

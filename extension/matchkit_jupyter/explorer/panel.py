"""The explorer's layout, and the wiring between its controls, its analysis and its views."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
from IPython.display import display

import matchkit as mk
from matchkit_jupyter.explorer import views
from matchkit_jupyter.explorer.analysis import Analysis, Progress
from matchkit_jupyter.explorer.controls import Controls
from matchkit_jupyter.explorer.worker import Ticket, Worker

BACKGROUND_FROM_ROWS = 5_000
R_SUBSAMPLE = 5_000
TABS = ("Balance", "Overlap", "By M", "Units", "Details", "Pinned", "Code", "R")
_STYLE = """<style>
.mk-explorer .widget-html-content { line-height: 1.45; min-width: 0; width: 100%; }
.mk-explorer .mk-estimate { font-size: 20px; font-weight: 600; margin-right: 10px; }
.mk-explorer .mk-interval { font-size: 14px; white-space: nowrap; }
.mk-explorer .mk-hint { opacity: .75; overflow-wrap: anywhere; }
.mk-explorer .mk-remarks { max-height: 104px; overflow-y: auto; }
.mk-explorer .mk-problem { padding: 6px 8px; border-left: 3px solid #D55E00; background: rgba(213,94,0,.14);
  overflow-wrap: anywhere; }
.mk-explorer table { font-size: 12px !important; }
.mk-explorer td, .mk-explorer th { padding: 2px 5px !important; }
.mk-explorer .mk-code { display: flex; justify-content: space-between; align-items: center; margin-top: 10px; }
.mk-explorer pre { padding: 8px; margin: 4px 0; background: rgba(128,128,128,.12); white-space: pre-wrap;
  font: 12px/1.4 var(--jp-code-font-family, monospace); }
.mk-explorer :is(.lm-TabBar .lm-TabBar-tab, .p-TabBar .p-TabBar-tab) { flex: 1 1 auto !important;
  min-width: 0 !important; padding: 0 8px !important; }
.mk-explorer .widget-tab-contents { padding: 8px !important; flex: 1 1 0 !important; min-height: 0; overflow: auto; }
.mk-explorer .widget-hslider .widget-readout { min-width: 30px; max-width: 36px; }
.mk-explorer select, .mk-explorer input { min-width: 0; }
.mk-explorer select:disabled { opacity: .4; }
</style>"""


class Explorer(widgets.VBox):
    """`result` is the current fit, `pinned` the pinned ones, and `set(...)` changes options from code."""

    def __init__(self, source: Any, *, name: str | None = None, **options: Any) -> None:
        self.analysis, self._name = Analysis(source, **options), name or "data"
        self._worker = Worker(len(self.analysis.data) >= BACKGROUND_FROM_ROWS)
        self._result: mk.Result | None = None
        self._problem = ""
        self._drawn: set[str] = set()
        self._controls = Controls(self.analysis, self.set)
        self.controls = self._controls.widgets

        fixed = {"flex": "0 0 auto"}
        self.headline = widgets.HTML(layout={"min_height": "50px", **fixed})
        self.progress = widgets.FloatProgress(
            max=1, layout={"width": "auto", "flex": "1 1 auto", "visibility": "hidden"}
        )
        self.pages = {tab: widgets.HTML(layout=fixed) for tab in TABS}
        self.buttons = {
            label: widgets.Button(description=label, layout={"width": "auto"})
            for label in ("Pin", "Check in R", "Clear pins", "Check a subsample")
        }
        self.unit_list = widgets.Dropdown(description="Worst first", layout={"width": "auto", "flex": "3 1 0"})
        self.unit_label = widgets.Text(
            placeholder="or an index label", continuous_update=False, layout={"width": "auto", "flex": "1 1 0"}
        )
        bodies: dict[str, list[Any]] = {tab: [page] for tab, page in self.pages.items()}
        bodies["Units"].insert(0, widgets.HBox([self.unit_list, self.unit_label], layout=fixed))
        bodies["Pinned"].append(widgets.HBox([self.buttons["Clear pins"]], layout=fixed))
        bodies["R"].append(widgets.HBox([self.buttons["Check a subsample"]], layout=fixed))
        self.tabs = widgets.Tab(
            [widgets.VBox(body) for body in bodies.values()], layout={"flex": "1 1 0", "min_height": "0"}
        )
        for position, tab in enumerate(TABS):
            self.tabs.set_title(position, tab)
        actions = widgets.HBox([self.buttons["Pin"], self.buttons["Check in R"], self.progress], layout=fixed)
        left = widgets.VBox(list(self.controls.values()), layout={"flex": "0 0 272px", "margin": "0 14px 0 0"})
        right = widgets.VBox(
            [self.headline, actions, self.tabs], layout={"flex": "1 1 420px", "min_width": "0", "height": "650px"}
        )
        super().__init__(
            [
                widgets.HTML(_STYLE, layout={"display": "none"}),
                widgets.HBox([left, right], layout={"flex_flow": "row wrap"}),
            ]
        )
        self.add_class("mk-explorer")

        self.tabs.observe(lambda _: self._worker.run(self._draw), "selected_index")
        self._listing_units = False
        self.unit_list.observe(self._unit_chosen, "value")
        self.unit_label.observe(self._unit_chosen, "value")
        self.buttons["Pin"].on_click(lambda _: self._pin())
        self.buttons["Clear pins"].on_click(lambda _: self._pin(clear=True))
        self.buttons["Check in R"].on_click(lambda _: self._check_in_r(None))
        self.buttons["Check a subsample"].on_click(lambda _: self._check_in_r(R_SUBSAMPLE))
        # A finished result is there at once, so that a notebook saved with the panel holds its estimate.
        self._refit(now=isinstance(source, mk.Result | mk.Comparison) and not options)

    @property
    def result(self) -> mk.Result | None:
        """The fit for the present choices, waited for if it is running. None when they give an error."""
        while True:
            fitting = self._fitting
            fitting.result()
            if fitting is self._fitting:
                return self._result

    @property
    def pinned(self) -> list[mk.Result]:
        return list(self.analysis.pinned)

    def set(self, **changes: Any) -> None:
        """Changes options, as the controls do."""
        self.analysis.choose(**changes)
        self._controls.show()
        self._refit()

    def wait(self) -> None:
        """Returns when every fit, drawing and check under way has ended."""
        self._worker.wait()

    def close(self) -> None:
        if hasattr(self, "_worker"):
            self._worker.outdate()
        super().close()

    def __repr__(self) -> str:
        return f"Explorer (open in Jupyter to use it)\n\n{self._result or self._problem}".strip()

    def _ipython_display_(self) -> None:
        """ipywidgets would cut the text at 110 characters, and it is all that a page without widgets shows."""
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        display({"text/plain": repr(self), "application/vnd.jupyter.widget-view+json": view}, raw=True)

    def _refit(self, now: bool = False) -> None:
        with self._worker.lock:
            self._worker.outdate()
            self._show_result(None, '<span class="mk-estimate">Fitting…</span>')
            for tab, page in self.pages.items():
                # On small data the new picture follows at once, and a blank between would flicker.
                if tab != "Pinned" and (self._worker.is_slow or tab != self._tab):
                    page.value = ""
            self._drawn = set()
            self.buttons["Check a subsample"].layout.display = "none"
        choices = self.analysis.choices
        self._fitting = self._worker.run(lambda ticket: self._fit(ticket, choices), now=now)
        self._worker.run(self._draw)

    def _show_result(self, result: mk.Result | None, headline: str, problem: str = "") -> None:
        self._result, self.headline.value, self._problem = result, headline, problem
        self.buttons["Pin"].disabled = self.buttons["Check in R"].disabled = result is None
        self.progress.layout.visibility = "hidden"

    def _fit(self, ticket: Ticket, choices: dict[str, Any]) -> None:
        try:
            result = self.analysis.fit(choices, self._reporter(ticket))
            shown = result, views.headline(result, self.analysis.guessed)
        except Exception as error:
            with ticket.showing():
                self._show_result(None, views.problem(error), str(error))
        else:
            with ticket.showing():
                self._show_result(*shown)

    def _reporter(self, ticket: Ticket) -> Progress:
        def report(stage: str, done: int, total: int) -> None:
            with ticket.showing():
                if self._worker.is_slow and total:
                    self.progress.style.description_width = "auto"
                    self.progress.description, self.progress.value = stage, done / total
                    self.progress.layout.visibility = "visible"

        return report

    @property
    def _tab(self) -> str:
        return TABS[self.tabs.selected_index or 0]

    def _draw(self, ticket: Ticket) -> None:
        """Only the visible tab, and only once for a result."""
        with ticket.showing():
            tab, result = self._tab, self._result
            if tab in self._drawn:
                return
            if self._worker.is_slow:
                self.pages[tab].value = views.hint("Drawing…")
        self._fill(ticket, tab, lambda: self._content(ticket, tab, result))

    def _fill(self, ticket: Ticket, tab: str, make: Callable[[], str]) -> None:
        try:
            content = make()
        except Exception as error:
            content = views.problem(error)
        with ticket.showing():
            self.pages[tab].value = content
            self._drawn.add(tab)
            self.progress.layout.visibility = "hidden"

    def _content(self, ticket: Ticket, tab: str, result: mk.Result | None) -> str:
        if tab == "Pinned":
            return views.pinned(self.pinned)
        if tab == "Units":
            return self._list_units(ticket, result)
        if result is None:
            return ""
        makers: dict[str, Callable[[], str]] = {
            "Balance": lambda: views.balance(result),
            "Overlap": lambda: views.overlap(result),
            "By M": lambda: views.against_matches(result, self._reporter(ticket)),
            "Details": lambda: views.details(result),
            "Code": lambda: views.code(result, self._name),
            "R": lambda: views.hint("Press Check in R to fit the same data with R's Matching package."),
        }
        return makers[tab]()

    def _list_units(self, ticket: Ticket, result: mk.Result | None) -> str:
        units = views.worst_units(result) if result else []
        with ticket.showing():
            self._listing_units = True
            self.unit_list.options, self.unit_label.value = units, ""
            self.unit_list.index = 0 if units else None
            self._listing_units = False
        return views.unit(result, self.analysis.data, units[0][1]) if result else ""

    def _unit_chosen(self, change: Any) -> None:
        result, data = self._result, self.analysis.data
        if self._listing_units or result is None or self.unit_list.value is None:
            return

        def content() -> str:
            typed = change.owner is self.unit_label and change.new.strip()
            return views.unit(result, data, views.find_unit(data, typed) if typed else self.unit_list.value)

        self._worker.run(lambda ticket: self._fill(ticket, "Units", content))

    def _pin(self, clear: bool = False) -> None:
        if clear:
            self.analysis.pinned = []
        elif self._result is not None:
            self.analysis.pin(self._result)
        count = len(self.analysis.pinned)
        self.buttons["Pin"].description = f"Pin ({count})" if count else "Pin"
        self._drawn.discard("Pinned")
        self._worker.run(self._draw)

    def _check_in_r(self, sample: int | None) -> None:
        result = self._result
        if result is None:
            return
        self._drawn.add("R")
        self.pages["R"].value, self.buttons["Check in R"].disabled = views.hint("R is running…"), True
        self.buttons["Check a subsample"].layout.display = "none"
        self.tabs.selected_index = TABS.index("R")

        def check(ticket: Ticket) -> None:
            self._fill(
                ticket, "R", lambda: mk.crosscheck(result, sample=sample, progress=self._reporter(ticket))._repr_html_()
            )
            with ticket.showing():
                self.buttons["Check in R"].disabled = False
                self.buttons["Check a subsample"].layout.display = None if result.nobs > R_SUBSAMPLE else "none"

        self._worker.run(check, beside=True)

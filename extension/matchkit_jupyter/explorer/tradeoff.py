"""The Trade-off tab: a ladder's plot and table, and a button to take each point."""

from collections.abc import Callable
from functools import partial

import ipywidgets as widgets
from matplotlib.axes import Axes

import matchkit as mk
from matchkit_jupyter.explorer import ladders, views
from matchkit_jupyter.explorer.analysis import Progress
from matchkit_jupyter.explorer.ladders import Figures, Ladders
from matchkit_jupyter.explorer.offers import Offers
from matchkit_jupyter.explorer.remedies import Offer
from matchkit_jupyter.explorer.worker import Ticket

_BLUE, _ORANGE = "#0072B2", "#D55E00"


class TradeOff(widgets.VBox):
    def __init__(self, on_take: Callable[..., None], on_switch: Callable[[], None]) -> None:
        self._ladders, self._on_switch, self._option = Ladders(), on_switch, "caliper"
        self.varied, self.points = Offers(self._switch), Offers(on_take)
        rows = (("Vary", self.varied), ("Take", self.points))
        super().__init__([widgets.HBox([widgets.Label(label), row]).add_class("mk-labelled") for label, row in rows])

    def _switch(self, option: str) -> None:
        self._option = option
        self._on_switch()

    def page(self, ticket: Ticket, matching: mk.Matching, progress: Progress) -> str:
        options = ladders.variable(matching.spec)
        option = self._option if self._option in options else options[0]
        rungs = self._ladders.climb(matching, option, progress)
        reached = [(offer, figures) for offer, figures in rungs if figures]
        with ticket.showing():
            self.varied.show([Offer(ladders.TITLES[name], {"option": name}, "", name == option) for name in options])
            self.points.show([offer for offer, _ in reached])
        rows = [
            [_unbroken(offer), *(_cells(figures) if figures else ["", "", "", "no matching"])]
            for offer, figures in rungs
        ]
        header = ["", "Treated kept", "Controls kept", "Effective size, smaller arm", "Largest difference"]
        plot = views.image(partial(_plot, reached), "Balance against the units kept")
        return plot + views.table(header, rows) + views.hint("Differences are in the covariates, and in SD.")


def _unbroken(offer: Offer) -> str:
    return (offer.label + " (now)" * offer.is_current).replace(" ", "\N{NO-BREAK SPACE}")


def _cells(figures: Figures) -> list[str]:
    return [f"{figures.treated:,}", f"{figures.control:,}", f"{figures.effective_size:,.0f}", f"{figures.gap:.3f}"]


def _plot(points: list[tuple[Offer, Figures]], ax: Axes) -> None:
    sizes: list[float] = [figures.treated + figures.control for _, figures in points]
    ax.set(xlabel="Units kept, in both arms", ylabel="Largest normalised difference")
    if len(set(sizes)) == 1:
        sizes = [figures.effective_size for _, figures in points]
        ax.set_xlabel("Effective size of the smaller arm (the same units are kept)")
    gaps = [figures.gap for _, figures in points]
    ax.axhspan(0, views.USUAL_LIMIT, color="#ececec", label=f"Within {views.USUAL_LIMIT}")
    ax.plot(sizes, gaps, "o-", color=_BLUE, linewidth=1)
    labels: dict[tuple[float, float], list[str]] = {}
    for (offer, _), place in zip(points, zip(sizes, gaps, strict=True), strict=True):
        labels.setdefault(place, []).append(offer.label)
        if offer.is_current:
            ax.plot(*place, "o", color=_ORANGE, markersize=12, markerfacecolor="none", markeredgewidth=2, label="Now")
    for number, (place, names) in enumerate(labels.items()):  # above and below in turn, since neighbours are close
        text = names[0] + " and up" * (len(names) > 1)
        lift = -17 if number % 2 and number < len(labels) - 1 else 10
        ax.annotate(text, place, xytext=(0, lift), textcoords="offset points", ha="center", fontsize="small")
    ax.margins(0.1, 0.15)
    ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.tables import NINE

import matchkit as mk


def drawn(data, **options):
    matched = mk.match(data, "treat", NINE, on="score", estimand="att")
    return matched, matched.plot_overlap(ax=Figure().add_subplot(), **options)


def test_scores_piled_at_zero_get_a_logit_axis(psid):
    matched, ax = drawn(psid)
    shares, edges, _ = ax.patches[2].get_data()
    scores = matched.units.query("not treated")["score"]
    counted = np.histogram(scores, [0, *edges[1:-1], 1])[0]
    assert ax.get_xscale() == "logit" and -shares == pytest.approx(100 * counted / len(scores))
    assert max(-shares) < 15 and "0.5" in [label.get_text() for label in ax.get_xticklabels()]


def test_a_plain_axis_is_kept_where_it_serves_or_is_asked_for(nsw, psid):
    ax = drawn(psid, scale="linear")[1]
    assert drawn(nsw)[1].get_xscale() == ax.get_xscale() == "linear" and max(-ax.patches[2].get_data().values) > 80


def test_boxes_on_a_logit_axis(psid):
    matched, ax = drawn(psid, kind="box")
    box, scores = ax.patches[1], matched.units.query("not treated")["score"]
    quartiles = np.quantile(scores, [0.25, 0.75], method="inverted_cdf")
    ax.figure.draw_without_rendering()
    assert [box.get_x(), box.get_x() + box.get_width()] == pytest.approx(quartiles) and ax.get_xscale() == "logit"

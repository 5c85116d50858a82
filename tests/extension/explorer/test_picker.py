import html

import numpy as np
import pandas as pd
from matchkit_jupyter.explorer.columns import describe
from support.panel import BASELINE, HISTORY, registry, words
from support.tables import IMAGE

import matchkit as mk


def listed(picker):
    return [words(box.description) for box in picker.list.children]


def test_kinds():
    count = np.arange(40)
    columns = {
        "ID": {"n": count + 1000, "name": [f"a{each}" for each in count], "ptid": count * 97},
        "group ID": {"school_id": count // 2},
        "number": {"dollars": count**3, "paid": count / 7, "lipid": count % 13},
        "binary": {"sex": ["f", "m"] * 20, "flag": [True, False, None, True] * 10},
        "category": {"town": pd.Categorical(list("abcd") * 10)},
        "date": {"day": pd.date_range("2020-01-01", periods=40)},
        "duration": {"stay": pd.to_timedelta(count, "D")},
        "constant": {"one": 1, "nothing": np.nan},
        "lists": {"tags": [[each] for each in count]},
    }
    found = describe(pd.DataFrame({name: values for each in columns.values() for name, values in each.items()}))
    assert {name: each.kind for name, each in found.items()} == {n: kind for kind in columns for n in columns[kind]}
    assert (found["flag"].missing, found["sex"].levels) == (10, ("f", "m"))


def test_ids_and_columns_in_another_role_are_not_offered():
    data = registry(300)
    explorer = mk.explore(data, treatment="therapy", treated="Surgery", outcome="died", covariates=HISTORY)
    rows = listed(explorer.controls["covariates"])
    assert [row.split()[0] for row in rows] == ["days", *BASELINE]
    assert rows[-1] == f"stage {data['stage'].isna().sum()} missing category"
    outcomes = [label for label, _ in explorer.controls["outcome"].options]
    assert "days" in outcomes and not {"therapy", "row", "ward", *HISTORY} & set(outcomes)


def test_select_all_and_clear_act_on_what_the_search_finds():
    explorer = mk.explore(registry(300), treatment="therapy", treated="Surgery", outcome=None)
    picker = explorer.controls["covariates"]
    picker.list.children[2].value = True
    picker.search.value = "HIST"
    picker.buttons["Select all"].click()
    picker.search.value = "history1"
    picker.buttons["Clear"].click()
    assert explorer.matching.spec.covariates == ("lab00", *HISTORY[:10])


def test_the_treatment_can_be_chosen_after_select_all(nsw):
    explorer = mk.explore(nsw.rename(columns={"treat": "trained"}).drop(columns="re78"))
    explorer.controls["covariates"].buttons["Select all"].click()
    explorer.controls["treatment"].value = "trained"
    assert set(explorer.matching.spec.covariates) == set(nsw) - {"treat", "re78"}


def test_a_wide_table_gets_boxes_only_for_the_columns_in_view():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 500))).add_prefix("x").rename(columns={"x9": IMAGE})
    picker = mk.explore(data).controls["covariates"]
    assert len(picker.list.children) < 100 and html.escape(IMAGE) in picker.list.children[9].description
    picker.buttons["Select all"].click()
    picker.buttons["More"].click()
    assert len(picker.value) == 500 and len(picker.list.children) > 100 and picker.list.children[99].value
    picker.search.value = "x499"
    assert listed(picker) == ["x499 number"]

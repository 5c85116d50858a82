"""The two promises: what release 0.1.0 offered still works, and what it stored still opens.

tools/record_release.py made the files in data/format_1, with that release.
"""

import gzip
import importlib
import inspect
import json
import operator
import pickle
import re
from pathlib import Path

import pytest

import matchkit as mk

FOLDER = Path(__file__).parents[1] / "data" / "format_1"
RECORDED = json.loads(gzip.decompress((FOLDER / "recorded.json.gz").read_bytes()))


def stored(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


def parameters(function):
    return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]


def check_recorded(fit, expected):
    figures = {name: value for name, value in expected.items() if name not in ("pairs", "weights")}
    assert {name: getattr(fit, name) for name in figures} == figures
    assert fit.units["weight"].tolist() == pytest.approx(expected["weights"])
    if expected["pairs"]:
        assert fit.matches()[["unit", "match"]].to_numpy().tolist() == expected["pairs"]


@pytest.mark.parametrize("name", RECORDED["results"])
def test_a_stored_result_has_its_figures_and_its_matches(quietly, name):
    fit = stored(name)
    check_recorded(fit, RECORDED["results"][name])
    check_recorded(pickle.loads(pickle.dumps(stored(name))), RECORDED["results"][name])
    assert fit.label in str(fit) and len(fit.balance())


@pytest.mark.parametrize("name", [name for name in RECORDED["shown"] if name != "spec"])
def test_other_stored_objects_show_as_they_did(name):
    shown = re.split(r"\n(?=Check:)", str(stored(name)))[0]  # a comparison now also lists the checks that fail
    assert shown.rstrip() == RECORDED["shown"][name]


def test_a_stored_spec_fits_again(quietly):
    assert stored("spec") == stored("command").spec
    assert stored("command").refit().estimate == pytest.approx(RECORDED["results"]["command"]["estimate"])


def test_released_modules_and_their_names_resolve():
    for path, names in RECORDED["interface"]["modules"].items():
        if path != "matchkit.crosscheck.worker":  # a script
            module = importlib.import_module(path)
            assert all(hasattr(module, name) for name in names), path


@pytest.mark.parametrize("name", RECORDED["interface"]["functions"])
def test_released_functions_keep_their_arguments_and_defaults(name):
    then, now = RECORDED["interface"]["functions"][name], parameters(operator.attrgetter(name)(mk))
    positional = [parameter for parameter in then if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert not [parameter for parameter in then if parameter not in now and parameter[1] != "VAR_KEYWORD"]


def test_spec_keeps_its_fields_in_order():
    then = RECORDED["interface"]["spec"]
    assert parameters(mk.Spec)[: len(then)] == then


@pytest.mark.parametrize("name", ["tied_optimal", "tied_greedy", "tied_score"])
def test_pairs_that_the_old_lottery_drew_come_with_a_warning(name):
    with pytest.warns(mk.MatchkitWarning, match="lottery chose among tied rows sorted by the outcome"):
        fit = stored(name)
    assert "lottery" in fit.warnings[-1]
    assert fit.matching.matches()[["unit", "match"]].to_numpy().tolist() == RECORDED["results"][name]["pairs"]
    with mk.quiet():
        assert not any("sorted by the outcome" in text for text in fit.refit().warnings)


def test_untied_pairs_come_without_one_and_are_those_of_a_fresh_fit():
    fit = stored("untied_pairs")
    assert not fit.warnings and fit.refit().matches().equals(fit.matches())

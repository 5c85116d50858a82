"""Remedies are in the syntax of the command that met the problem."""

import ast
import re
from pathlib import Path

import pytest

import matchkit as mk
from matchkit.commands.options import OPTIONS
from matchkit.commands.wording import in_command_words
from matchkit.spec import DECLARED

KEYWORD = re.compile(rf"\b({'|'.join(DECLARED)})=")


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("nnmatch re78 treat age, norepl", "Choose tc(att) or tc(atc), or leave out noreplacement."),
        ("teffects nnmatch (re78 age) (treat), norepl", "Choose atet or atc, or leave out noreplacement."),
        ("nnmatch re78 treat age, tc(atc) norepl", "Lower m(), or use unmatched(drop) or leave out noreplacement."),
        ("teffects nnmatch (re78 age) (treat), nn(300)", "Lower nneighbor()."),
        ("teffects psmatch (re78) (treat age), vce(r, nn(300))", "vce(robust, nn(300)) needs"),
        ("teffects nnmatch (re78 age) (treat), ematch(re75) cal(1)", "Loosen ematch() and caliper()"),
        ("psmatch2 treat age, out(re78) ai(300)", "Lower ai()."),
        ("nnmatch re78 treat age, caliper(0.2sd)", "scorecaliper(0.2sd); for a column's, caliper(column=0.2sd)"),
        ("nnmatch re78 treat, m(2)", "columns in ematch()."),
        ("nnmatch re78 treat age, link(probit)", "link() does not apply to nnmatch without"),
    ],
)
def test_an_error_gives_its_remedy_as_an_option(nsw, command, remedy):
    with pytest.raises(mk.MatchkitError) as caught:
        mk.run(command, nsw)
    assert remedy in str(caught.value) and not KEYWORD.search(str(caught.value))


def sentences():
    """Every message of the layers that a command runs, with 2 in place of what is filled in."""
    for layer in ("spec", "sample", "search", "matching", "estimators"):
        for path in (Path(mk.__file__).parent / layer).glob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(node, ast.JoinedStr):
                    skipped.update(node.values)
                    text = "".join(part.value if isinstance(part, ast.Constant) else "2" for part in node.values)
                    yield text.replace("{2:", "{'x':")
                elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
                    yield node.value


@pytest.mark.parametrize("command", OPTIONS)
def test_no_message_keeps_a_python_keyword(command):
    with_keywords = [text for text in sentences() if KEYWORD.search(text) and "spec.update(" not in text]
    assert len(with_keywords) > 50
    assert [text for text in with_keywords if KEYWORD.search(in_command_words(text, command))] == []


def test_a_plain_word_that_is_also_an_option_stays(psid, quietly):
    fit = mk.run("nnmatch re78 treat age educ re74 re75, tc(att) m(16)", psid)
    assert "closing the gaps within matches" in fit.checks().loc["bias", "advice"]

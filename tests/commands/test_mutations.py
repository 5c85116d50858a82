"""Do-files with random slips give a result or one of our own errors."""

import random
import re

import pandas as pd
import pytest

import matchkit as mk

SCRIPTS = [
    'global X age i.black\nlocal y = "re78"\nlocal m = 2 * 1\n'
    "qui teffects nnmatch (`y' ${X}) (treat), nn(`m') if ed > 8",
    "local ys re75 re78\nforeach y of local ys {\n eststo m`y': nnmatch `y' treat ag, m(`=1+1')\n}\nest store last",
    "#delimit ;\nforvalues m = 1(2)3 {;\n cap noi nnmatch re78\n treat age, m(`m') keep(out, replace);\n};\n#d cr",
    "matrix V = (1, 0, 0 \\ 0, 1, 0 \\ 0, 0, 2)\nteffects nnmatch (re78 age ib(last).arm) (treat), metric(matrix V)",
    'bysort arm day (age), rc0: xi: nnmatch re78 treat i.u74*age if arm != "a":lbl | day > td(01jan2020), tc(att)',
    "cap drop out\nteffects psmatch (re78) (treat age re75), cal(.01) os(out)\ncollect: re78 treat age if out == 0",
    "teffects psmatch (re78) (treat age), atet\ntebalance summarize age\ntebalance box age, name(a)\nteffects overlap",
    "psmatch2 treat age educ in 2/l, out(re78 re75) logit common ties ate n(2) cal(.1) ai(1)\npstest age, both graph",
    "psmatch2 treat, pscore(p) norepl desc common\neffect re78\npsmatch2 treat p, mahal(age i.arm) common out(re78)",
    'quietly {\nforeach x of varlist age-black {\nteffects nnmatch (re78 `x\') (treat) if day < "2021", e(p)\n}\n}',
]
TOKEN = re.compile(r"\w+|\s|.")
TOKENS = sorted(
    {token for script in SCRIPTS for token in TOKEN.findall(script)} | {"0", "-1", "1e400", "²", "_N", "[fw=u74]", '""'}
)


def mutated(script, draw):
    tokens = TOKEN.findall(script)
    for _ in range(draw.choice([1, 1, 2, 4])):
        at, other = draw.randrange(len(tokens)), TOKEN.findall(draw.choice(SCRIPTS))
        start, word = draw.randrange(len(other)), draw.choice(TOKENS)
        own = tokens[at]
        tokens[at] = draw.choice(
            ["", word, own + word, f"{own} {word} ", own[:-1], own * 2, own + "".join(other[start : start + 6])]
        )
    return "".join(tokens)


@pytest.mark.parametrize("seed", range(len(SCRIPTS)))
def test_a_mutated_do_file_raises_only_our_own_errors(nsw, quietly, tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    data, draw, ran = nsw.iloc[::3], random.Random(seed), 0
    data = data.assign(
        arm=pd.Categorical.from_codes(data.index % 2, ["a", "b"]),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data["u75"], "D"),
        p=0.3 + data["u74"] / 5,
    )
    mk.run(SCRIPTS[seed], data, show=repr)
    for text in (mutated(SCRIPTS[seed], draw) for _ in range(150)):
        if re.search(r"k\w*\s*\([^)]*[/\\]", text):  # files stay in this folder
            continue
        try:
            found = mk.run(text, data, show=repr)
        except mk.MatchkitError as error:
            assert len(str(error)) < 900, text
        except Exception as error:
            raise AssertionError(text) from error
        else:
            last = found[-1] if isinstance(found, mk.Comparison) else found
            ran += not isinstance(last, mk.Result) or bool(last.to_stata() and last.to_magic())
    assert ran

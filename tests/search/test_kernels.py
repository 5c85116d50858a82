"""What compiling costs, and whom. Each test needs a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

TESTS = str(Path(__file__).parents[1])
START = "import sys, matchkit as mk; from support.tables import NINE, table, xs\n"
LARGE_FIT = "print(mk.nnmatch(table(rows=30_000), 'y', 'w', xs(2)).estimate)"


def run(code, **environment):
    path = os.pathsep.join([TESTS, os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-W", "ignore", "-c", START + code]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path} | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_small_tables_load_no_compiler():
    code = """
for controls in ("psid", "cps"):
    data = mk.datasets.lalonde(controls)
    mk.nnmatch(data, "re78", "treat", NINE, estimand="att", robust=4, caliper={"age": 1}, unmatched="drop")
    for on in ("covariates", "score"):
        for how in ({}, {"replace": False}, {"replace": False, "assignment": "greedy"}):
            mk.match(data, "treat", NINE, estimand="att", on=on, **how).effect("re78").checks()
print("numba" in sys.modules)
"""
    assert run(code) == "False\n"


def test_kernels_are_cached_and_work_where_they_cannot_be(tmp_path):
    cached = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    first, second = run(LARGE_FIT, **cached), run(LARGE_FIT, **cached)
    assert "data saved" in first and "data saved" not in second and "data loaded" in second
    # Permissions do not bind root, so every folder that Numba tries is made to refuse.
    refusing = """
import tempfile
def refuse(**_): raise PermissionError
tempfile.TemporaryFile = refuse
"""
    assert run(refusing + LARGE_FIT, **cached).splitlines() == second.splitlines()[-1:]

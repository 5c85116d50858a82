"""Runs an R expression on a table, and reads back the table that it gives."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def in_r(code, data=None):
    """`code` sees the table as d, and its last value must be something that write.csv takes."""
    with tempfile.TemporaryDirectory() as folder:
        if data is not None:
            data.to_csv(Path(folder) / "d.csv", index=False, float_format="%.17g")
        script = "d <- read.csv('d.csv')\n" * (data is not None) + f"write.csv({{{code}}}, 'out.csv')"
        (Path(folder) / "script.R").write_text(script)
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return pd.read_csv(Path(folder) / "out.csv", index_col=0)

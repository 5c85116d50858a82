"""Rebuilds matchkit/datasets/nhefs.csv.gz. Needs `pip install causaldata`."""

from pathlib import Path

import pandas as pd
from causaldata import nhefs

from matchkit.datasets import NHEFS_LEVELS

TARGET = Path(__file__).parent.parent / "matchkit" / "datasets" / "nhefs.csv.gz"


def main() -> None:
    source = nhefs.load_pandas().data
    months = ((source["yrdth"] - 83) * 12 + source["modth"]).where(source["death"] == 1, 120)
    codes = {name: source[name].astype(int) for name in NHEFS_LEVELS}
    labels = {name: pd.Categorical.from_codes(each - each.min(), NHEFS_LEVELS[name]) for name, each in codes.items()}
    table = pd.DataFrame(
        {
            "quit": source["qsmk"].astype(int),
            "age": source["age"].astype(int),
            **labels,
            "cigarettes": source["smokeintensity"].astype(int),
            "years_smoked": source["smokeyrs"].astype(int),
            "weight": source["wt71"].astype(float).round(2),
            "cholesterol": source["cholesterol"],
            "weight_gain": source["wt82_71"].astype(float).round(4),
            "died": source["death"].astype(int),
            "months": months.astype(int),
        }
    )
    table.to_csv(TARGET, index=False, compression={"method": "gzip", "mtime": 0})


if __name__ == "__main__":
    main()

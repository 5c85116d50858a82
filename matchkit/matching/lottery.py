"""Who wins when claims are equal, in matching without replacement."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from matchkit.arrays import Ints
from matchkit.sample import Sample
from matchkit.sample.rows import sortable_labels
from matchkit.spec import Spec


@dataclass(frozen=True)
class Draw:
    ticket: Ints  # for each unit of the sample; the lowest wins
    in_turn: bool = True  # identical donors go to those who choose first


def draw(frame: pd.DataFrame, sample: Sample, spec: Spec) -> Draw:
    """The sample is sorted by its matching columns and labels, so the order of the table's rows has no say.

    Every label, and which rows are alike, go into the generator's seed. With `seed` alone, tables sorted by their
    outcome and renumbered would all have the same outcome ranks drawn.
    """
    if spec.ties == "order":
        return Draw(sample.rows)
    columns = [sample.treated, sample.cell, *sample.x.values.T, *sample.near_exact.values.T, *sample.gauged.values.T]
    columns += list(sample.score_x.values.T) if spec.score_covariates else []
    if sample.score is not None:
        columns.append(sample.score)
    digest = hashlib.sha256(str(spec.seed).encode())
    digest.update(sortable_labels(frame.index[sample.rows]).astype("<f8").tobytes())
    digest.update(sample.treated.tobytes())
    digest.update(np.any([column[1:] != column[:-1] for column in columns], axis=0).tobytes())
    # NumPy never changes this generator's stream.
    return Draw(np.random.RandomState(np.frombuffer(digest.digest(), "<u4")).permutation(len(sample)))

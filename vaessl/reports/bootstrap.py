"""Intervals over files, as percentiles of the bootstrap (Efron, 1979).

Windows of one file hear the same room and voice, so whole files are drawn.
"""

import csv
import functools
import io
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

FEWEST_FILES = 5
_BATCHES, _DRAWS_A_BATCH = 20, 100
ByFile = dict[tuple[str, int], np.ndarray]
"""One metric in one case: for each file, the sum of its values and their count."""


class Bootstrapped(NamedTuple):
    """A mean, and its 95 % interval. That is NaN if the files are too few."""

    mean: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        """If all files agree, the draws show no uncertainty, though there is some."""
        low, high = format(self.low, spec), format(self.high, spec)
        return format(self.mean, spec) + f" ({low} to {high})" * (low != high)


def read_files(tables: Iterable[bytes], metrics: Sequence[str]) -> dict[tuple[str, str], ByFile]:
    """By case and metric, from the `files.csv` of each seed."""
    found: dict[tuple[str, str], ByFile] = defaultdict(dict)
    for table in tables:
        seen = Counter[tuple[str, str]]()
        for row in csv.DictReader(io.StringIO(table.decode("utf-8-sig"))):
            # Files are known by their content, since two runs may spell their paths differently.
            seen[row["case"], row["key"]] += 1
            file = row["key"], seen[row["case"], row["key"]]
            for metric in filter(row.get, metrics):
                own, count = found[row["case"], metric], int(row[f"{metric}_count"])
                own[file] = own.get(file, 0) + np.array([float(row[metric]) * count, count])
    return found


def interval(scores: ByFile) -> Bootstrapped:
    return _bootstrapped(np.array([[each] for each in scores.values()]), [1])


def difference(first: ByFile, second: ByFile) -> Bootstrapped | None:
    """Over the files that both have, each of which is drawn for both at once."""
    shared = [[first[file], second[file]] for file in first if file in second]
    return _bootstrapped(np.array(shared), [1, -1]) if shared else None


def _bootstrapped(values: np.ndarray, signs: list[int]) -> Bootstrapped:
    """`values` has the shape (files, methods, 2)."""

    def statistic(totals: np.ndarray) -> np.ndarray:
        return totals[..., 0] / totals[..., 1] @ signs

    mean = float(statistic(values.sum(axis=0)))
    if len(values) < FEWEST_FILES:
        return Bootstrapped(mean, math.nan, math.nan)
    drawn = np.concatenate([np.tensordot(each, values, 1) for each in _draws(len(values))])
    return Bootstrapped(mean, *np.quantile(statistic(drawn), [0.025, 0.975]).tolist())


@functools.lru_cache(maxsize=2)
def _draws(files: int) -> list[np.ndarray]:
    """How often each file comes up in each draw. They are the same in every report."""
    rng, shares = np.random.default_rng(0), np.full(files, 1 / files)
    return [
        rng.multinomial(files, shares, _DRAWS_A_BATCH).astype(np.uint8) for _ in range(_BATCHES)
    ]

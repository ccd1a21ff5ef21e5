"""One 95 % interval for a score or a difference, over both the files and the seeds.

The files' part is their jackknife variance, since the windows of one file hear the same room and
voice. The seeds' part is the variance of their means. Each part gets Student's t for its own count,
and they add in squares (Banerjee, 1961). That errs on the wide side, however few the seeds are.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

FEWEST_FILES = 5
_ROUNDING = 1e-6


class Interval(NamedTuple):
    mean: float
    half_width: float = math.nan
    """NaN if the files are too few."""
    is_partial: bool = False
    """Whether it leaves out what a method did not answer, and so cannot make that the best."""

    @property
    def excludes_zero(self) -> bool:
        return abs(self.mean) > self.half_width + _ROUNDING

    def __format__(self, spec: str) -> str:
        width = "" if math.isnan(self.half_width) else f" ± {self.half_width:{spec.lstrip('+')}}"
        return format(self.mean, spec) + width


class Sample(NamedTuple):
    """One metric of one method in one case."""

    by_seed: pd.Series
    shifts: pd.Series
    """For each file, how the mean would change without it."""

    @staticmethod
    def of(seeds: ArrayLike, files: ArrayLike, values: ArrayLike, counts: ArrayLike) -> "Sample":
        """Each has a row for each seed and file. A file weighs as much as its count of values."""
        (seed, seed_names), (file, file_names) = (
            pd.factorize(np.asarray(k)) for k in (seeds, files)
        )
        sums, weights = np.zeros((2, len(seed_names), len(file_names)))
        sums[seed, file], weights[seed, file] = np.multiply(values, counts), counts
        total, weight = sums.sum(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True)
        without = (total - sums) / np.maximum(weight - weights, 1)
        shifts = (without - total / weight).mean(axis=0)
        return Sample(pd.Series((total / weight)[:, 0], seed_names), pd.Series(shifts, file_names))


Terms = Sequence[tuple[float, Sample]]
"""Samples on the same files, each with its weight in a sum."""


def interval(sample: Sample) -> Interval:
    return weighted_sum([[(1, sample)]])


def difference(first: Sample, second: Sample) -> Interval:
    return weighted_sum([[(1, first), (-1, second)]])


def weighted_sum(by_case: Sequence[Terms]) -> Interval:
    """It is paired by file within each case, and by seed where the seeds are the same."""
    terms = [term for own in by_case for term in own]
    mean = sum(weight * sample.by_seed.mean() for weight, sample in terms)
    if min(len(sample.shifts) for _, sample in terms) < FEWEST_FILES:
        return Interval(mean)
    by_seeds = defaultdict[frozenset[str], Any](float)
    for weight, sample in terms:
        by_seeds[frozenset(sample.by_seed.index)] += weight * sample.by_seed
    parts = [(len(own), own.var() / len(own)) for own in by_seeds.values() if len(own) > 1]
    for own in by_case:
        shifts = reduce(partial(pd.Series.add, fill_value=0), (w * each.shifts for w, each in own))
        parts.append((len(shifts), (len(shifts) - 1) * shifts.var(ddof=0)))
    return Interval(mean, math.hypot(*(stdtrit(n - 1, 0.975) * math.sqrt(v) for n, v in parts)))

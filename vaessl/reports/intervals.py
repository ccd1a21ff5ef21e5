"""One 95 % interval for a score or a difference, over both the files and the seeds.

The files' part is their jackknife variance, since the windows of one file hear the same room and
voice. The seeds' part is the variance of their means. Each part gets Student's t for its own count,
and they add in squares (Banerjee, 1961). That errs on the wide side, however few the seeds are.
"""

import math
from typing import NamedTuple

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


def interval(sample: Sample) -> Interval:
    return Interval(sample.by_seed.mean(), _half_width(sample.shifts, [sample.by_seed]))


def difference(first: Sample, second: Sample) -> Interval:
    """It is paired by file and, where both have the same seeds and so the same labels, by seed."""
    mean, by_seed = first.by_seed.mean() - second.by_seed.mean(), [first.by_seed, second.by_seed]
    if min(len(first.shifts), len(second.shifts)) < FEWEST_FILES:
        return Interval(mean)
    if set(first.by_seed.index) == set(second.by_seed.index):
        by_seed = [first.by_seed - second.by_seed]
    return Interval(mean, _half_width(first.shifts.sub(second.shifts, fill_value=0), by_seed))


def _half_width(shifts: pd.Series, by_seed: list[pd.Series]) -> float:
    if (files := len(shifts)) < FEWEST_FILES:
        return math.nan
    parts = [(files, (files - 1) * shifts.var(ddof=0))]
    parts += [(len(own), own.var() / len(own)) for own in by_seed if len(own) > 1]
    return math.sqrt(sum(stdtrit(count - 1, 0.975) ** 2 * variance for count, variance in parts))

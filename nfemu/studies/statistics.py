"""Averages of a study's trials, with their 95% confidence intervals."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nearfield.units import Real, to_db

Z_95 = NormalDist().inv_cdf(0.975)


class Interval(NamedTuple):
    """A value and its interval. What too few trials cannot give is NaN."""

    value: float
    low: float
    high: float

    def in_db(self) -> "Interval":
        """The same, for a ratio of powers."""
        return Interval(*(math.nan if math.isnan(each) else float(to_db(each)) for each in self))


def mean_from_moments(count: int, mean: float, variance: float) -> Interval:
    """The mean of values that cannot be negative, from their sample variance.

    The interval is the normal one of the mean's logarithm. So it stays positive, and is wider
    above, where a few large errors rule the mean.
    """
    if count < 2:
        return Interval(mean, math.nan, math.nan)
    factor = math.exp(Z_95 * math.sqrt(variance / count) / mean) if mean > 0 else 1.0
    return Interval(mean, mean / factor, mean * factor)


def mean(values: Real) -> Interval:
    """The mean of `values` (B,), none of which is negative."""
    count = len(values)
    centre = float(np.mean(values)) if count else math.nan
    return mean_from_moments(count, centre, float(np.var(values, ddof=1)) if count > 1 else 0.0)


def median_ranks(count: int) -> tuple[int, int] | None:
    """Which of the sorted values, counted from 0, bound the median, whatever their distribution."""
    low = math.floor((count + 1 - Z_95 * math.sqrt(count)) / 2) - 1
    return (low, count - 1 - low) if low >= 0 and count >= 6 else None


def median(values: Real) -> Interval:
    """The median of `values` (B,)."""
    ordered, ranks = np.sort(values), median_ranks(len(values))
    low, high = (float(ordered[rank]) for rank in ranks) if ranks else (math.nan, math.nan)
    return Interval(float(np.median(ordered)) if len(values) else math.nan, low, high)

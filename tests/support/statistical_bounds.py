"""Bounds for statistical assertions, which correct code satisfies with nearly any seed."""

from scipy.stats import binom

#: The probability with which correct code may fail one assertion.
FAILURE_PROBABILITY = 1e-3


def compute_max_events(trials, probability):
    """Return the event count that ``trials`` independent trials exceed with probability at most FAILURE_PROBABILITY."""
    return int(binom.isf(FAILURE_PROBABILITY, trials, probability))


def widened_interval_contains(interval, expected):
    """Whether ``expected`` lies in a 95% ``interval`` widened by a factor of 2, to 3.9 standard deviations.

    The interval itself misses in 5% of runs, so its coverage can only be tested over many runs.
    """
    low, high = interval
    margin = (high - low) / 2
    return low - margin < expected < high + margin

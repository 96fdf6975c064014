"""All cases, which register themselves as their modules are imported."""

from hard import causes, entry, intervals, limits, right  # noqa: F401
from hard.scoring import CASES, Score
from hard.scoring import intervals as _intervals

__all__ = ["CASES", "sample", "score"]


def sample(name, seed):
    """A worker process finds the cases registered once it has imported this function."""
    return _intervals(name, seed)


def score(name, samples):
    return Score.of([sample(name, seed) for seed in range(samples)])

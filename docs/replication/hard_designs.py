"""Real designs with a known truth: how often an interval is wrong without a warning.

The cases are in tests/hard, since the tests run a quick part of them.
"""

import os
import sys

from study import main, options

# isort: split
import joblib
from hard.cases import CASES, sample
from hard.scoring import Score

SAMPLES = 100


def hard_designs() -> list[dict]:
    """With CASES="word word" in the environment, only the cases whose names hold one of them."""
    given = options()
    samples = max(2, round(SAMPLES * given.scale))
    words = os.environ.get("CASES", "").split()
    rows = []
    for case in sorted(CASES.values(), key=lambda case: case.outcome, reverse=True):
        if words and not any(word in case.name for word in words):
            continue
        tasks = (joblib.delayed(sample)(case.name, seed) for seed in range(samples))
        score = Score.of(joblib.Parallel(given.jobs)(tasks))
        figures = {
            name.replace("_", " "): f"{share:.2f}" for name, share in score._asdict().items()
        }
        verdict = "yes" if score.passes(case.kind, samples) else "**no**"
        names = {"outcome": case.outcome, "design": case.description, "kind": case.kind}
        rows.append(names | figures | {"passes": verdict})
        print(case.name, case.kind, *figures.values(), verdict, file=sys.stderr, flush=True)
    return rows


if __name__ == "__main__":
    main(hard_designs)

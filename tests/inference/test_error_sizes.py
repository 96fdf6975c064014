"""Small versions of the audit in docs/replication/audit.py."""

import numpy as np
import pytest
from error_sizes import CASES, errors, ratios, spreads


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["lung", "retinopathy, by patient", "channing", "mgus2, death", "cps78_85, by year"]
)
def test_errors_are_the_size_of_the_spread_over_resamples(name):
    found = ratios(errors(CASES[name])[0], spreads(CASES[name], 40))
    everything = np.concatenate(list(found.values()))
    assert len(everything) > 10
    # With 40 resamples the yardstick has about 13% of noise itself.
    assert 0.8 < np.median(everything) < 1.25
    assert everything.min() > 0.5 and everything.max() < 2

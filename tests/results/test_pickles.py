"""Pickles that earlier releases made of results, models and estimators."""

import gzip
import json
import pickle

import pytest
from numpy.testing import assert_allclose
from results.released_pickles import PICKLED, as_numbers, reading

STORED = [
    (path.stem, name)
    for path in sorted(PICKLED.glob("*.json"))
    for name in json.loads(path.read_text())
]


@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning", "ignore::cqreg.CensoringWarning")
# pandas and scikit-learn remark on pickles that another of their versions made.
@pytest.mark.filterwarnings("ignore:Trying to unpickle", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("release", "name"), STORED)
def test_a_released_pickle_gives_the_numbers_that_it_gave(release, name):
    pickles = pickle.loads(gzip.decompress((PICKLED / f"{release}.pickle.gz").read_bytes()))
    expected = json.loads((PICKLED / f"{release}.json").read_text())[name]
    item = pickle.loads(pickles[name])
    assert_allclose(as_numbers(reading(name, item)), expected, rtol=1e-6)
    again = pickle.loads(pickle.dumps(item))
    assert_allclose(as_numbers(reading(name, again)), expected, rtol=1e-6)

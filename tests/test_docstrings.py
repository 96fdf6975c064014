"""Every public callable says what it does, takes and returns."""

import importlib
import inspect

import pytest
from numpydoc.validate import validate

MODULES = ["", ".bandwidth", ".censoring", ".datasets", ".results", ".sklearn"]
#: A docstring, its summary, every parameter with a type and a description, and what is returned.
CHECKS = {"GL08", "SS01", "PR01", "PR02", "PR03", "PR04", "PR07", "PR10", "RT01", "RT03"}


def is_ours(thing):
    return callable(thing) and str(getattr(thing, "__module__", "")).startswith("cqreg")


def public_callables():
    paths = {}
    for module in (importlib.import_module("cqreg" + name) for name in MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if is_ours(thing):
                paths.setdefault(thing, f"{module.__name__}.{name}")
    for owner, path in list(paths.items()):
        yield path
        if inspect.isclass(owner):
            members = inspect.getmembers(owner, is_ours)
            yield from (f"{path}.{name}" for name, _ in members if not name.startswith("_"))


PATHS = list(public_callables())


def test_the_search_finds_functions_classes_and_methods():
    assert {"cqreg.crq", "cqreg.censoring.Cox", "cqreg.CensoredQuantReg.fit"} <= set(PATHS)


@pytest.mark.parametrize("path", PATHS)
def test_a_docstring_is_whole(path):
    checks = CHECKS
    if path.rpartition(".")[0] == "cqreg.results":
        checks = CHECKS - {"PR01"}  # users get these objects, and never call their constructors
    assert [error for error in validate(path)["errors"] if error[0] in checks] == []

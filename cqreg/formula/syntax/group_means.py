"""`group_mean(x, id)` in a formula: Mundlak's (1978) correlated random effects."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from cqreg.exceptions import FormulaError
from cqreg.formula.data import values as read
from cqreg.formula.syntax.rewriting import syntax_tree


def _key(label: object) -> str:
    """The same text for 12, 12.0 and "12", since files differ in how they hold identifiers."""
    plain = read.plain(label)
    return str(int(plain) if isinstance(plain, float) and plain.is_integer() else plain)


def group_mean(memory: dict[str, Any], *arguments: Any, **keywords: Any) -> Any:
    """A group of the fit keeps its mean there. Any other gets the mean of its own rows."""
    if keywords or len(arguments) != 2 or not all(np.ndim(each) == 1 for each in arguments):
        raise FormulaError("group_mean takes a number and its groups, as in group_mean(x, id).")
    x, groups = map(pd.Series, arguments)
    if read.is_categorical(x) and read.kind_of(x) != "boolean":
        raise FormulaError(
            f"group_mean needs numbers, but {x.name} holds categories. Take the share of one, as "
            f"in group_mean({x.name} == {read.plain(x.iloc[0])!r}, {groups.name})."
        )
    codes, labels = pd.factorize(groups)
    keys = list(map(_key, labels))
    means = np.bincount(codes, x.to_numpy(float)) / np.bincount(codes)
    if not memory:
        memory.update(kind="group mean", groups=keys, means=means)
    places = pd.Index(memory["groups"]).get_indexer(keys)
    return np.where(places >= 0, memory["means"][places], means)[codes]


def is_grouped_by(code: str, name: str) -> bool:
    """Whether an expression takes a column as the groups of a `group_mean`."""
    if "group_mean" not in code:
        return False
    calls = (node for node in ast.walk(syntax_tree(code)) if isinstance(node, ast.Call))
    means = (call for call in calls if ast.unparse(call.func) == "group_mean")
    groups = (ast.unparse(argument) for call in means for argument in call.args[1:])
    return any(group in (name, f"Q({name!r})") for group in groups)

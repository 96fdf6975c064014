"""The names that a formula takes from its caller."""

import builtins
import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from cqreg.core.options import whole
from cqreg.exceptions import users_frame
from cqreg.formula.syntax.group_means import group_mean


class Categories(NamedTuple):
    """What `C()` returns."""

    values: Any
    contrast: Any
    levels: Any


def _categories(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    return Categories(data, contrast, levels)


#: Available without an import.
PROVIDED: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "C": _categories,
    "np": np,
    "group_mean": group_mean,
}
#: A caller's variable never hides these: `C` and `I` are common names for something else.
RESERVED = ("C", "I", "Q")


#: How many calls above the caller to look for names; or the names themselves.
Environment: TypeAlias = int | Mapping[str, object] | patsy.EvalEnvironment


def caller_names(eval_env: Environment = 0) -> Mapping[str, object]:
    """The variables of the user's frame, or of one `eval_env` calls above it; -1 gives none."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if whole("eval_env", eval_env, -1) == -1:
        return {}
    frame, _ = users_frame()
    for _ in range(eval_env):
        frame = frame.f_back or frame
    return {**frame.f_globals, **frame.f_locals}


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_data, value))
    if isinstance(value, dict):
        return all(map(_is_data, [*value, *value.values()]))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    return isinstance(value, str | int | float | None)


@dataclass(frozen=True)
class Scope:
    """The caller's names that one formula uses, sorted by how they can be saved."""

    constants: dict[str, Any] = field(default_factory=dict)
    #: name -> "module" or "module:attribute"
    imports: dict[str, str] = field(default_factory=dict)
    #: Functions and other objects, which a saved file cannot hold.
    objects: dict[str, Any] = field(default_factory=dict)

    def keep(self, name: str, value: Any) -> None:
        defined_name = getattr(value, "__name__", "")
        if isinstance(value, ModuleType):
            self.imports[name] = defined_name
        elif _is_data(value):
            self.constants[name] = value.copy() if hasattr(value, "copy") else value
        else:
            for library in (np, pd, patsy.builtins):
                if vars(library).get(defined_name) is value:
                    self.imports[name] = f"{library.__name__}:{defined_name}"
                    return
            self.objects[name] = value

    def namespace(self) -> dict[str, Any]:
        imported = {}
        for name, path in self.imports.items():
            module, _, attribute = path.partition(":")
            library = importlib.import_module(module)
            imported[name] = getattr(library, attribute) if attribute else library
        return {"__builtins__": builtins, **PROVIDED, **imported, **self.constants, **self.objects}

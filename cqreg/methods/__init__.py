"""The table of methods. Each name is a module here, which defines `METHOD`."""

import importlib
from typing import Literal, get_args

from cqreg.methods.base import Method

RandomCensoringMethod = Literal[
    "portnoy",
    "augmented",
    "peng-huang",
    "adapted",
    "ipcw",
    "stute",
    "el-ghouch",
    "wang-wang",
    "frumento",
    "peng-fine",
]
KnownLimitsMethod = Literal[
    "powell",
    "three-step",
    "smoothed",
    "sel",
]


def _table(package: str, names: object) -> dict[str, Method]:
    return {
        name: importlib.import_module(f"{package}.{name.replace('-', '_')}").METHOD
        for name in get_args(names)
    }


RANDOM_CENSORING = _table(__name__, RandomCensoringMethod)
KNOWN_LIMITS = _table(f"{__name__}.limits", KnownLimitsMethod)
METHODS = RANDOM_CENSORING | KNOWN_LIMITS

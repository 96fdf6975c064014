"""Python expressions over a frame's columns.

patsy splits a formula into such expressions. They are evaluated here, so that every column
is checked on the way in, and the state of `bs()` or `center()` is kept as plain data.
"""

import ast
import builtins
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.types import Bools
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import column, no_column, per_row
from cqreg.formula.syntax.operators import Incomplete, Operators
from cqreg.formula.syntax.r_and_stata import translated
from cqreg.formula.syntax.rewriting import Rewriter, syntax_tree
from cqreg.formula.syntax.scope import PROVIDED, RESERVED, Scope
from cqreg.formula.terms.transforms import Memory, remembering, with_fitted_categories


class Evaluated(NamedTuple):
    value: Any
    #: What each stateful transform learned from the data, by its position in the expression.
    memories: dict[int, Memory]
    #: Whether an operation such as the logarithm of a negative number took place.
    invalid: bool
    #: Whether a duration was turned into days.
    days: bool
    #: The rows that lie outside the knots of a B-spline.
    outside: Bools


@dataclass(frozen=True)
class Expression:
    """Code, and the columns that it reads (each with whether it must be present in a row)."""

    code: str
    columns: dict[str, bool]
    #: Whether a missing value is a value like any other, as an interval's open end is.
    allows_missing: bool = False

    @property
    def is_column(self) -> bool:
        return any(self.code in (name, f"Q({name!r})") for name in self.columns)

    @classmethod
    def bind(
        cls,
        code: str,
        frame: pd.DataFrame,
        caller: Mapping[str, Any],
        scope: Scope,
        allow_missing: bool = False,
    ) -> "Expression":
        """Resolve the names in `code`. The caller's go into `scope`; its arrays, into `frame`."""
        tree = syntax_tree(code)
        modules = {name: _lookup(caller, name) for name in _names(tree)}
        rewriter = Rewriter(tree, frame.columns, modules, allow_missing)
        rewriter.visit(tree)
        for name, use in rewriter.free.items():
            value = modules[name]
            is_whole_term = code.strip() == name
            if use == "call":
                if not callable(value):
                    if not callable(PROVIDED.get(name, getattr(builtins, name, None))):
                        raise FormulaError(_no_function(name, code))
                    continue
            elif value is _ABSENT or (use != "attribute" and isinstance(value, ModuleType)):
                raise FormulaError(no_column(name if use == "value" else use, list(frame.columns)))
            elif _one_per_row(value, len(frame)):
                frame[name] = per_row(frame, value, name)
                return cls.bind(code, frame, caller, scope, allow_missing)
            elif is_whole_term and callable(value):
                raise FormulaError(no_column(name, list(frame.columns)))
            if value is not PROVIDED.get(name, getattr(builtins, name, _ABSENT)):
                scope.keep(name, value)
        return cls(code, rewriter.columns, allow_missing)

    def evaluate(
        self,
        frame: pd.DataFrame,
        scope: Scope,
        memories: Mapping[int, Memory] | None = None,
        keep_text: bool = False,
        whole: pd.DataFrame | None = None,
    ) -> Evaluated:
        """Run on complete rows. Without `memories`, stateful transforms learn from this frame.

        At a fit, `whole` holds all of the data.
        """
        namespace = scope.namespace()
        tree = syntax_tree(self.code)
        tree = Rewriter(tree, self.columns, namespace, self.allows_missing).read(tree, keep_text)
        outside = np.zeros(len(frame), bool)
        operators = Operators(frame.index, whole)
        learned = {} if memories is None else dict(memories)
        seen: set[str] = set()
        sets_units = "imedelta" in self.code  # Timedelta, timedelta64, to_timedelta

        def days(value: Any) -> Any:
            if sets_units or not read.is_duration(value):
                return value
            seen.add("days")
            return read.in_days(value)

        def fetch(name: str, as_text: bool) -> pd.Series:
            values = column(frame, name)
            if scope.objects:  # the caller's function may change its argument
                values = values.copy()
            if not self.is_column and not re.fullmatch(r"C\([\w.]+(,.*)?\)", self.code):
                place = -1 - list(self.columns).index(name)
                values = with_fitted_categories(values, learned, place, ".cat" in self.code)
            tidy = read.tidy if self.columns[name] else read.tidy_with_gaps
            values = tidy(values, as_text)
            return values if as_text else days(values)

        def call(function: Callable[..., object], place: int) -> Callable[..., object]:
            return remembering(_filling_any_label(function), learned, place, outside)

        namespace.update(
            _column=fetch,
            _call=call,
            _days=days,
            _compare=operators.compare,
            _comparing=operators.comparing,
            _logic=operators.logic,
            _complete=operators.complete,
            _invert=operators.invert,
            _choosing=operators.choosing,
        )
        program = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
        try:
            with np.errstate(all="ignore", invalid="call", call=lambda *_: seen.add("invalid")):
                value = eval(program, namespace)
        except Incomplete as incomplete:
            # The other rows have no value yet either. Infinity cannot be mistaken for one.
            value = np.where(incomplete.rows, np.nan, np.inf)
        except (DataError, FormulaError):
            raise
        except Exception as error:
            for name in self.columns:
                values = column(frame, name)
                if isinstance(error, TypeError | ValueError) and f"C({name}" not in self.code:
                    read.as_numbers(values[~read.is_missing(values)], name, allow_infinite=True)
            if "^" in self.code:
                raise FormulaError(f"Cannot evaluate {self.code}. For a power write **.") from error
            kind = FormulaError if memories is None else DataError
            raise kind(f"Cannot evaluate {self.code}: {type(error).__name__}: {error}") from error
        days(value)
        return Evaluated(value, learned, "invalid" in seen, "days" in seen, outside)


_ABSENT = object()


def _filling_any_label(function: Callable[..., object]) -> Callable[..., object]:
    """pandas refuses to fill a categorical's missing values with a label that it lacks."""
    values = getattr(function, "__self__", None)
    is_fillna = isinstance(values, pd.Series) and getattr(function, "__name__", "") == "fillna"
    if not is_fillna or read.kind_of(values) != "category":
        return function

    def fillna(value: object) -> pd.Series:
        assert values is not None
        is_new = np.ndim(np.asarray(value)) == 0 and value not in values.cat.categories
        return (values.cat.add_categories([value]) if is_new else values).fillna(value)

    return fillna


def _no_function(name: str, code: str) -> str:
    calls = (node for node in ast.walk(syntax_tree(code)) if isinstance(node, ast.Call))
    advice = translated(next(call for call in calls if ast.unparse(call.func) == name))
    return f"There is no function {name!r} for {code}. {advice}".strip()


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _lookup(caller: Mapping[str, Any], name: str) -> Any:
    default = PROVIDED.get(name, getattr(builtins, name, _ABSENT))
    value = default if name in RESERVED else caller.get(name, default)
    return default if name == "np" and not isinstance(value, ModuleType) else value


def _one_per_row(value: Any, rows: int) -> bool:
    if isinstance(value, pd.Series):
        return len(value) >= rows
    return isinstance(value, np.ndarray | list | pd.Categorical) and np.shape(value) == (rows,)

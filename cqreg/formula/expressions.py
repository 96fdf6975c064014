"""Python expressions over a frame's columns.

patsy splits a formula into such expressions. They are evaluated here, so that every column
is checked on the way in, and the state of `bs()` or `center()` is kept as plain data.
"""

import ast
import builtins
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cqreg.exceptions import DataError, FormulaError
from cqreg.formula import values as read
from cqreg.formula.frames import column, no_column, per_row
from cqreg.formula.scope import PROVIDED, RESERVED, Scope
from cqreg.formula.transforms import Memory, remembering

_TEXT_METHODS = {"str", "cat", "dt", "map", "replace", "isin", "astype", "eq", "ne"}
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_FORMULA_PIECES = {"s", "Surv", "Censored"}


def syntax_tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise FormulaError(
            f"Cannot read {code!r}. Join terms with +, and write a name that holds spaces or "
            'symbols as Q("odd name").'
        ) from error


def _texts(*nodes: ast.AST) -> list[str]:
    """The text constants among `nodes`, alone or in a list."""
    items = [item for node in nodes for item in getattr(node, "elts", [node])]
    return [n.value for n in items if isinstance(n, ast.Constant) and isinstance(n.value, str)]


class _Rewriter(ast.NodeTransformer):
    """Routes columns through `_column`, calls through `_call` and differences through `_days`.

    A name is read by its position, so a column may be called `C` or `np`.
    """

    def __init__(self, tree: ast.expr, columns: Collection[str], modules: Mapping) -> None:
        # Python folds look-alike letters in names, so the columns must be folded too.
        self.available = {unicodedata.normalize("NFKC", name): name for name in columns}
        self.modules = modules
        self.local = {
            getattr(node, "id", None) or getattr(node, "arg", None)
            for node in ast.walk(tree)
            if isinstance(node, ast.arg) or isinstance(getattr(node, "ctx", None), ast.Store)
        }
        self.columns: dict[str, bool] = {}  # name -> whether a missing value drops the row
        self.free: dict[str, str] = {}  # other names -> "value", "call" or "attribute"
        self.required = True
        self.calls = 0

    def name_of(self, node: ast.AST) -> str | None:
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
            if len(node.args) != 1 or not _texts(*node.args):
                raise FormulaError('Q() takes one name in quotes, as in Q("odd name").')
            name = _texts(*node.args)[0]
            if unicodedata.normalize("NFKC", name) not in self.available:
                raise FormulaError(no_column(name, list(self.available.values())))
            return self.available[unicodedata.normalize("NFKC", name)]
        if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) not in self.local:
            return self.available.get(ast.unparse(node))
        return None

    def read(self, node: ast.AST, keep_text: bool, targets: list[str] | None = None) -> Any:
        name = self.name_of(node)
        if name is None:
            return super().visit(node)
        self.columns[name] = self.columns.get(name, False) or self.required
        return syntax_tree(f"_column({name!r}, {keep_text}, {targets or []!r})")

    def visit(self, node: ast.AST) -> Any:
        return self.read(node, keep_text=False)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self.local:
            self.free.setdefault(node.id, "value")
        return node

    def visit_Attribute(self, node: ast.Attribute, targets: list[str] | None = None) -> ast.expr:
        base = getattr(node.value, "id", None)
        module = self.modules.get(base) if base else None
        if isinstance(module, ModuleType) and hasattr(module, node.attr):
            self.free[str(base)] = "attribute"
        elif isinstance(node.value, ast.BinOp):  # (end - start).dt.days stays a duration
            node.value = self.generic_visit(node.value)  # type: ignore[assignment]
        else:
            if base and self.name_of(node.value) is None and base not in self.local:
                self.free.setdefault(base, f"{base}.{node.attr}")
            node.value = self.read(node.value, node.attr in _TEXT_METHODS, targets)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        targets = _texts(node.left, *node.comparators)
        if not all(isinstance(op, ast.Eq | ast.NotEq) for op in node.ops):
            targets = []
        node.left = self.read(node.left, bool(targets), targets)
        node.comparators = [self.read(side, bool(targets), targets) for side in node.comparators]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        whole = isinstance(node.op, ast.BitAnd | ast.BitOr)
        node.left, node.right = self.read(node.left, whole), self.read(node.right, whole)
        if isinstance(node.op, ast.Sub):
            return ast.Call(ast.Name("_days", ast.Load()), [node], [])
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        was_required = self.required
        self.required = was_required and name not in _HANDLES_MISSING
        if isinstance(node.func, ast.Name):
            if name in _FORMULA_PIECES:
                place = "a term of its own" if name == "s" else "the whole left side"
                raise FormulaError(f"{name}() must be {place}, not part of an expression.")
            self.free[node.func.id] = "call"
        elif isinstance(node.func, ast.Attribute):
            compares = name in ("isin", "eq", "ne")
            node.func = self.visit_Attribute(node.func, _texts(*node.args) if compares else None)
        node.args = [self.read(arg, keep_text=name == "C") for arg in node.args]
        for keyword in node.keywords:
            keyword.value = self.visit(keyword.value)
        self.required = was_required
        self.calls += 1
        node.func = ast.Call(
            ast.Name("_call", ast.Load()), [node.func, ast.Constant(self.calls)], []
        )
        return node


class Evaluated(NamedTuple):
    value: Any
    #: The memory of each stateful transform, by its place in the expression.
    memories: dict[int, Memory]
    #: Whether an operation such as the logarithm of a negative number took place.
    invalid: bool
    #: Whether a duration was turned into days.
    days: bool


@dataclass(frozen=True)
class Expression:
    """Code, and the columns that it reads (each with whether it must be present in a row)."""

    code: str
    columns: dict[str, bool]

    @property
    def is_column(self) -> bool:
        return any(self.code in (name, f"Q({name!r})") for name in self.columns)

    @classmethod
    def bind(
        cls, code: str, frame: pd.DataFrame, caller: Mapping[str, Any], scope: Scope
    ) -> "Expression":
        """Resolve the names in `code`. The caller's go into `scope`; its arrays, into `frame`."""
        tree = syntax_tree(code)
        modules = {name: _lookup(caller, name) for name in _names(tree)}
        rewriter = _Rewriter(tree, frame.columns, modules)
        rewriter.visit(tree)
        for name, use in rewriter.free.items():
            value = modules[name]
            is_whole_term = code.strip() == name
            if use == "call":
                if not callable(value):
                    if not callable(PROVIDED.get(name, getattr(builtins, name, None))):
                        hint = f" Write np.{name}()." if hasattr(np, name) else ""
                        hint = " Write C() for categories." if "factor" in name else hint
                        raise FormulaError(f"There is no function {name!r} for {code}.{hint}")
                    continue
            elif value is _ABSENT or (use != "attribute" and isinstance(value, ModuleType)):
                raise FormulaError(no_column(name if use == "value" else use, list(frame.columns)))
            elif _one_per_row(value, len(frame)):
                frame[name] = per_row(frame, value, name)
                return cls.bind(code, frame, caller, scope)
            elif is_whole_term and callable(value):
                raise FormulaError(no_column(name, list(frame.columns)))
            if value is not PROVIDED.get(name, getattr(builtins, name, _ABSENT)):
                scope.keep(name, value)
        return cls(code, rewriter.columns)

    def evaluate(
        self,
        frame: pd.DataFrame,
        scope: Scope,
        memories: Mapping[int, Memory] | None = None,
        keep_text: bool = False,
    ) -> Evaluated:
        """Run on complete rows. Without `memories`, stateful transforms learn from this frame."""
        namespace, tree = scope.namespace(), syntax_tree(self.code)
        tree = _Rewriter(tree, self.columns, namespace).read(tree, keep_text)
        learned = {} if memories is None else dict(memories)
        seen: set[str] = set()
        own_units = "imedelta" in self.code

        def days(value: Any) -> Any:
            if own_units or not read.is_duration(value):
                return value
            seen.add("days")
            return read.in_days(value)

        def fetch(name: str, as_text: bool, targets: list[str]) -> pd.Series:
            values = column(frame, name)
            if targets:
                read.check_spelling(values, targets)
            if scope.objects:  # the caller's function may change its argument
                values = values.copy()
            if not self.columns[name]:
                return values
            values = read.tidy(values, as_text)
            return values if as_text else days(values)

        def call(function: Callable[..., object], place: int) -> Callable[..., object]:
            return remembering(function, learned, place)

        namespace.update(_column=fetch, _call=call, _days=days)
        program = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
        try:
            with np.errstate(all="ignore", invalid="call", call=lambda *_: seen.add("invalid")):
                value = eval(program, namespace)
        except (DataError, FormulaError):
            raise
        except Exception as error:
            for name in self.columns:
                if self.columns[name] and isinstance(error, TypeError | ValueError):
                    read.as_numbers(column(frame, name), name, allow_infinite=True)
            if "^" in self.code:
                raise FormulaError(f"Cannot evaluate {self.code}. For a power write **.") from error
            kind = FormulaError if memories is None else DataError
            raise kind(f"Cannot evaluate {self.code}: {type(error).__name__}: {error}") from error
        days(value)
        return Evaluated(value, learned, "invalid" in seen, "days" in seen)


_ABSENT = object()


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

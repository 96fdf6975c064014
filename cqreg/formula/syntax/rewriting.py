"""An expression's syntax tree, with its columns, calls and operators routed through our checks."""

import ast
import unicodedata
from collections.abc import Collection, Mapping
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from cqreg.exceptions import FormulaError
from cqreg.formula.data.frames import no_column
from cqreg.formula.syntax.operators import COMPARISONS
from cqreg.formula.syntax.r_and_stata import check_reference

_TESTS_MISSING = {"isna", "isnull", "notna", "notnull"}
_PARSING = {"to_datetime", "to_timedelta", "to_numeric"}
_TEXT_METHODS = {"str", "cat", "dt", "map", "replace", "isin", "astype", "eq", "ne"}
#: These deal with any missing value in their operands.
_FILLING = _TESTS_MISSING | {"fillna", "isnan", "isfinite", "nan_to_num"}
#: These may or may not give a value in its place.
_CHOOSING = {
    *("where", "mask", "select", "replace", "combine_first", "ffill", "bfill", "interpolate"),
    *("fmax", "fmin", "nanmax", "nanmin", "nanmean", "nanmedian", "nansum", "nanprod"),
}
#: Like NumPy's own functions, these pass a missing value on.
_PASSING = COMPARISONS | {"I", "clip", "round", "array", "column_stack", "stack", "vstack"}
_FORMULA_PIECES = {"s", "Surv", "Censored"}
_OPERATORS: dict[type, str] = {
    **{ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"},
    **{ast.BitAnd: "and_", ast.BitOr: "or_"},
}


def syntax_tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise FormulaError(
            f"Cannot read {code!r}. Join terms with +, and write a name that holds spaces or "
            'symbols as Q("odd name").'
        ) from error


def _has_text(*nodes: ast.AST) -> bool:
    """Whether a text constant is among `nodes`, alone or in a list."""
    items = [item for node in nodes for item in getattr(node, "elts", [node])]
    return any(isinstance(n, ast.Constant) and isinstance(n.value, str | bytes) for n in items)


def _hook(name: str, *arguments: object) -> ast.Call:
    given = [
        argument if isinstance(argument, ast.expr) else syntax_tree(repr(argument))
        for argument in arguments
    ]
    return ast.Call(ast.Name(name, ast.Load()), given, [])


class Rewriter(ast.NodeTransformer):
    """Routes columns, calls and operators through the hooks of `Expression.evaluate`.

    A name is read by its position, so a column may be called `C` or `np`.
    """

    def __init__(
        self, tree: ast.expr, columns: Collection[str], modules: Mapping, allows_missing: bool
    ) -> None:
        self.all_columns = columns
        self.modules = modules
        self.local = {
            getattr(node, "id", None) or getattr(node, "arg", None)
            for node in ast.walk(tree)
            if isinstance(node, ast.arg) or isinstance(getattr(node, "ctx", None), ast.Store)
        }
        self.columns: dict[str, bool] = {}  # name -> whether a missing value drops the row
        self.free: dict[str, str] = {}  # other names -> "value", "call" or "attribute"
        #: What becomes of a missing value here: it is "dropped", "chosen" from or "filled".
        self.on_missing = "filled" if allows_missing else "dropped"
        self.calls = 0

    @cached_property
    def _folded(self) -> dict[str, str]:
        """Python folds look-alike letters in names, so the columns must be folded too."""
        return {unicodedata.normalize("NFKC", name): name for name in self.all_columns}

    def _column_named(self, name: str) -> str | None:
        is_exact = name in self.all_columns
        return name if is_exact else self._folded.get(unicodedata.normalize("NFKC", name))

    def name_of(self, node: ast.AST) -> str | None:
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
            if len(node.args) != 1 or not isinstance(node.args[0], ast.Constant):
                raise FormulaError('Q() takes one name in quotes, as in Q("odd name").')
            name = str(node.args[0].value)
            if self._column_named(name) is None:
                raise FormulaError(no_column(name, list(self.all_columns)))
            return self._column_named(name)
        if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) not in self.local:
            return self._column_named(ast.unparse(node))
        return None

    def read(self, node: ast.AST, keep_text: bool) -> Any:
        name = self.name_of(node)
        if name is None:
            return super().visit(node)
        self.columns[name] = self.columns.get(name, False) or self.on_missing == "dropped"
        return _hook("_column", name, keep_text)

    def visit(self, node: ast.AST) -> Any:
        return self.read(node, keep_text=False)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self.local:
            self.free.setdefault(node.id, "value")
        return node

    def visit_Attribute(self, node: ast.Attribute, keep_text: bool = False) -> ast.expr:
        base = getattr(node.value, "id", None)
        module = self.modules.get(base) if base else None
        if isinstance(module, ModuleType) and hasattr(module, node.attr):
            self.free[str(base)] = "attribute"
        elif isinstance(node.value, ast.BinOp) and isinstance(node.value.op, ast.Sub):
            # (end - start).dt.days stays a duration.
            node.value = self.generic_visit(node.value)  # type: ignore[assignment]
        else:
            if base and self.name_of(node.value) is None and base not in self.local:
                self.free.setdefault(base, f"{base}.{node.attr}")
            node.value = self.read(node.value, keep_text or node.attr in _TEXT_METHODS)
        return node

    def _binary(self, hook: str, op: ast.AST, sides: list[ast.expr], keep_text: bool) -> ast.expr:
        codes = tuple(map(ast.unparse, sides))
        operands = [self.read(side, keep_text) for side in sides]
        return _hook(hook, _OPERATORS[type(op)], *operands, codes)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [node.left, *node.comparators]
        if len(sides) == 2 and type(node.ops[0]) in _OPERATORS:
            equality = isinstance(node.ops[0], ast.Eq | ast.NotEq)
            return self._binary("_compare", node.ops[0], sides, equality and _has_text(*sides))
        if len(sides) > 2 and any(map(self.name_of, ast.walk(node))):
            raise FormulaError(
                f"{ast.unparse(node)} chains comparisons. Put each in brackets, and join them "
                "with & or |, as in (x > 1) & (x < 2)."
            )
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if type(node.op) in _OPERATORS:
            # False and anything is false, so a missing operand need not drop the row.
            outside = self.on_missing
            if outside == "dropped":
                self.on_missing = "chosen"
            call = self._binary("_logic", node.op, [node.left, node.right], keep_text=True)
            self.on_missing = outside
            return _hook("_complete", call) if outside == "dropped" else call
        self.generic_visit(node)
        return _hook("_days", node) if isinstance(node.op, ast.Sub) else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not isinstance(node.op, ast.Invert):
            return self.generic_visit(node)
        code = ast.unparse(node.operand)
        return _hook("_invert", self.visit(node.operand), code)

    def _on_missing_inside(self, name: str, node: ast.Call) -> str:
        if name in _FILLING or self.on_missing == "filled":
            return "filled"
        if name in _CHOOSING or any(keyword.arg == "fill_value" for keyword in node.keywords):
            return "chosen"
        passes = name in _PASSING or isinstance(getattr(np, name, None), np.ufunc)
        return self.on_missing if passes else "dropped"

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = str(getattr(node.func, "id", None) or getattr(node.func, "attr", None))
        owner = getattr(node.func, "value", None)
        if name == "decode" and isinstance(owner, ast.Attribute) and self.name_of(owner.value):
            self.calls += 1
            return self.read(owner.value, keep_text=True)  # bytes are text already
        is_method = owner is not None and not isinstance(
            self.modules.get(getattr(owner, "id", "")), ModuleType
        )
        subject = owner if is_method else next(iter(node.args), None)
        code = "" if subject is None else ast.unparse(subject)
        outside = self.on_missing
        self.on_missing = self._on_missing_inside(name, node)
        chooses = name in _CHOOSING or (self.on_missing == "chosen" and outside == "dropped")
        as_text = name in _TESTS_MISSING | _PARSING or (
            self.on_missing != "dropped" and _has_text(*node.args)
        )
        if isinstance(node.func, ast.Name):
            if name in _FORMULA_PIECES:
                place = "a term of its own" if name == "s" else "the whole left side"
                raise FormulaError(f"{name}() must be {place}, not part of an expression.")
            if name == "C":
                check_reference(node)
            self.free[node.func.id] = "call"
        elif isinstance(node.func, ast.Attribute):
            node.func = self.visit_Attribute(node.func, as_text)
        node.args = [
            self.read(arg, name == "C" or (name == "group_mean" and at > 0) or as_text)
            for at, arg in enumerate(node.args)
        ]
        for keyword in node.keywords:
            keyword.value = self.visit(keyword.value)
        self.on_missing = outside
        self.calls += 1
        node.func = _hook("_call", node.func, self.calls)
        if name in COMPARISONS:
            node.func = _hook("_comparing", node.func, code)
        elif chooses:
            node.func = _hook("_choosing", node.func, outside == "dropped")
        return node

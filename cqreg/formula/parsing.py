"""A formula's text, taken apart into its response, linear terms and `s()` terms."""

import ast
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from cqreg.core.kernels import KERNELS
from cqreg.core.options import choice, nearest, per_axis, whole
from cqreg.core.types import Bools
from cqreg.exceptions import FormulaError
from cqreg.formula.expressions import Expression, syntax_tree
from cqreg.formula.frames import column
from cqreg.formula.scope import PROVIDED, Scope

_LOGARITHMS: dict[Any, str] = {np.log: "log", np.log10: "log10", np.log2: "log2", np.log1p: "log1p"}


@dataclass(frozen=True)
class Response:
    """The left side. `kind` is "plain", "right" or "left" (random), or "fixed" (known limits)."""

    label: str
    kind: str
    value: Expression
    event: Expression | None = None
    lower: Expression | None = None
    upper: Expression | None = None
    #: The logarithm that `value` takes last, if it takes one.
    logarithm: str | None = None

    @property
    def expressions(self) -> list[Expression]:
        return [part for part in (self.value, self.event, self.lower, self.upper) if part]


@dataclass(frozen=True)
class SmoothTerm:
    """One `s()`. `variables` and `by` are the codes of factors."""

    name: str
    variables: tuple[str, ...]
    by: str | None
    kernel: str
    bandwidth: tuple[float, ...] | None
    points: int | None
    scale: str = "auto"


@dataclass(frozen=True)
class Equation:
    """A first stage: the code of the endogenous regressor, and the terms that explain it."""

    text: str
    endogenous: str
    terms: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Formula:
    text: str
    response: Response | None
    #: Each linear term as the codes of its factors; the intercept has none.
    terms: tuple[tuple[str, ...], ...]
    smooths: tuple[SmoothTerm, ...]
    factors: dict[str, Expression]
    scope: Scope
    first_stages: tuple[Equation, ...] = ()

    def _columns(self) -> list[tuple[str, bool]]:
        parts = [*(self.response.expressions if self.response else ()), *self.factors.values()]
        return list(dict.fromkeys(item for part in parts for item in part.columns.items()))

    def needs(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The columns in which a missing value drops a row."""
        return [column(frame, name) for name, required in self._columns() if required]

    def rows(self, frame: pd.DataFrame, used: Bools) -> pd.DataFrame:
        """The `used` rows of the columns that the formula reads, indexed from 0."""
        rows = slice(None) if used.all() else used
        columns = {name: column(frame, name).array[rows] for name, _ in self._columns()}
        return pd.DataFrame(columns, index=pd.RangeIndex(used.sum()), copy=False)


def _called(node: ast.expr) -> str | None:
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None


def _arguments(call: Any, signature: Callable[..., None]) -> dict[str, Any]:
    """The code of each argument of a call, by the names in `signature`."""
    expected = inspect.signature(signature)
    for keyword in call.keywords:
        if keyword.arg not in expected.parameters:
            raise FormulaError(
                f"{call.func.id}() has no argument {keyword.arg!r}."
                f"{nearest(keyword.arg, expected.parameters)} Write {signature.__doc__}."
            )
    try:
        keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
        bound = expected.bind(*map(ast.unparse, call.args), **keywords)
    except TypeError as error:
        raise FormulaError(f"{ast.unparse(call)}: {error}. Write {signature.__doc__}.") from error
    return {name: code for name, code in bound.arguments.items() if code != "None"}


def _surv(time: str, event: str = "", type: str = "") -> None:
    """Surv(time, event), or Surv(y, observed, type="left")"""


def _censored(y: str, *, left: str = "", right: str = "") -> None:
    """Censored(y, left=0), Censored(y, right=cap), or both limits"""


def _smooth(
    *x: str, by: str = "", bandwidth: str = "", kernel: str = "", points: str = "", scale: str = ""
) -> None:
    """s(x), s(x1, x2) or s(x, by=z, scale="log", bandwidth=8, kernel="biweight", points=50)"""


def smooth_name(code: str) -> str:
    """`s(age,by=dose, bandwidth=8)` is known as `s(age, by=dose)`."""
    call = syntax_tree(code)
    if _called(call) != "s":
        return code
    arguments = _arguments(call, _smooth)
    by = [f"by={arguments['by']}"] if "by" in arguments else []
    return f"s({', '.join([*arguments.get('x', ()), *by])})"


def _described(text: str) -> patsy.ModelDesc:
    try:
        return patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError) as error:
        raise FormulaError(f"Cannot read the formula: {error}") from error


class _Parser:
    def __init__(self, frame: pd.DataFrame, caller: Mapping[str, Any]) -> None:
        self.frame, self.caller, self.scope = frame, caller, Scope()

    def bind(self, code: str) -> Expression:
        return Expression.bind(code, self.frame, self.caller, self.scope)

    def constant(self, code: str) -> Any:
        empty, scope = pd.DataFrame(), Scope()
        return Expression.bind(code, empty, self.caller, scope).evaluate(empty, scope).value

    def response(self, code: str) -> Response:
        call: Any = syntax_tree(code)
        kind, parts = "plain", {"value": code}
        if _called(call) == "Surv":
            if len(call.args) == 3 and not isinstance(call.args[2], ast.Constant):
                kind = "counting"
            elif any(keyword.arg == "time2" for keyword in call.keywords):
                kind = "interval"
            else:
                given = _arguments(call, _surv)
                kind = str(self.constant(given.get("type", "'right'")))
            if kind not in ("right", "left"):
                raise FormulaError(
                    f"{code} is not supported: there is no delayed entry, start-stop form or "
                    f"interval censoring here (lifelines fits those). Write {_surv.__doc__}; "
                    "for limits known in every row, use Censored()."
                )
            parts = {"value": given["time"], "event": given.get("event", "")}
        elif _called(call) == "Censored":
            given = _arguments(call, _censored)
            if len(given) == 1:
                raise FormulaError(f"{code} gives no limit. Write {_censored.__doc__}.")
            kind = "fixed"
            parts = {
                "value": given["y"],
                "lower": given.get("left", ""),
                "upper": given.get("right", ""),
            }
        elif (name := _called(call)) and name not in {*self.caller, *PROVIDED}:
            hint = nearest(name, ["Surv", "Censored"])
            if hint:
                raise FormulaError(f"There is no function {name!r}.{hint}")
        bound = {role: self.bind(part) for role, part in parts.items() if part}
        return Response(code, kind, **bound, logarithm=self.logarithm(parts["value"]))

    def equation(self, text: object) -> Equation:
        description = _described(text) if isinstance(text, str) else None
        left = description.lhs_termlist if description else []
        if description is None or len(left) != 1 or len(left[0].factors) != 1:
            raise FormulaError(
                'first_stage must be a formula with one regressor on its left, as in "price ~ '
                f'cost", or a list of those; not {text!r}. Write a product as I(a * b).'
            )
        terms = tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)
        if any(_called(syntax_tree(code)) == "s" for term in terms for code in term):
            raise FormulaError(f"The first stage {text!r} cannot hold s(). Use bs() or cr().")
        return Equation(str(text), left[0].factors[0].code, terms)

    def logarithm(self, code: str) -> str | None:
        call = syntax_tree(code)
        if not isinstance(call, ast.Call):
            return None
        names = self.scope.namespace()
        function = names.get(getattr(call.func, "id", ""))
        if isinstance(call.func, ast.Attribute):
            function = getattr(names.get(ast.unparse(call.func.value)), call.func.attr, None)
        return _LOGARITHMS.get(function) if isinstance(function, np.ufunc) else None

    def smooth(self, code: str) -> SmoothTerm:
        given = _arguments(syntax_tree(code), _smooth)
        variables = given.get("x", ())
        if not 1 <= len(set(variables)) == len(variables) <= 2:
            raise FormulaError(f"{code} needs one or two covariates. Write {_smooth.__doc__}.")
        settings = {k: self.constant(v) for k, v in given.items() if k not in ("x", "by")}
        try:
            kernel = choice("kernel", settings.get("kernel", KERNELS[0]), KERNELS)
            points = whole("points", settings["points"], 2) if "points" in settings else None
            scale = choice("scale", settings.get("scale", "auto"), ("auto", "linear", "log"))
            bandwidth = settings.get("bandwidth")
            bandwidth = None if bandwidth is None else per_axis(bandwidth, len(variables))
        except ValueError as error:
            raise FormulaError(f"{code}: {error}") from error
        return SmoothTerm(
            smooth_name(code), variables, given.get("by"), kernel, bandwidth, points, scale
        )


def parse(
    text: str,
    frame: pd.DataFrame,
    caller: Mapping[str, Any],
    with_response: bool = True,
    first_stages: Sequence[object] = (),
) -> Formula:
    """Read a formula. Arrays that it takes from the caller become columns of `frame`."""
    example = 'as in "Surv(time, event) ~ treat + s(age)"'
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, {example}, not {type(text).__name__}.")
    if text.rstrip().endswith(("~ .", "~.")):
        raise FormulaError(f'"." for all columns is not supported. List the terms, {example}.')
    description = _described(text)
    left = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if not with_response and left:
        raise FormulaError(f'{text!r} must list covariates only, as in "age + sex".')
    if with_response and len(left) != 1:
        raise FormulaError(
            f"The formula needs one response left of the ~, {example}. "
            "Put arithmetic inside I() or Surv()."
        )

    parser = _Parser(frame, caller)
    response = parser.response(left[0]) if with_response else None
    terms, smooths = [], []
    for term in description.rhs_termlist:
        codes = [factor.code for factor in term.factors]
        curves = [code for code in codes if _called(syntax_tree(code)) == "s"]
        if curves and len(codes) > 1:
            inner = [smooth_name(curve)[2:-1] for curve in curves]
            others = " * ".join(code for code in codes if code not in curves)
            meant = f"s({', '.join(inner)}{f', by={others}' if others else ''})"
            raise FormulaError(f"s() cannot be part of {':'.join(codes)}. Write {meant}.")
        if curves:
            smooths.append(parser.smooth(curves[0]))
        else:
            terms.append(tuple(codes))
    names = [smooth.name for smooth in smooths]
    if twice := [name for name in names if names.count(name) > 1]:
        raise FormulaError(f"{twice[0]} appears twice. Keep one.")
    if not terms and not smooths:
        raise FormulaError(f"{text!r} has no terms. For an intercept alone, write ~ 1.")
    codes = [code for term in terms for code in term]
    codes += [code for smooth in smooths for code in (*smooth.variables, smooth.by) if code]
    factors = {code: parser.bind(code) for code in codes}
    equations = tuple(map(parser.equation, first_stages))
    for own in equations:
        for code in (own.endogenous, *(code for term in own.terms for code in term)):
            factors[code] = factors.get(code) or parser.bind(code)
    return Formula(text, response, tuple(terms), tuple(smooths), factors, parser.scope, equations)

"""A formula's text, taken apart into its response, linear terms and `s()` terms."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula
from scipy.special import comb

from cqreg.core.kernels import KERNELS
from cqreg.core.options import choice, nearest, per_axis, whole
from cqreg.core.types import Bools
from cqreg.exceptions import FormulaError
from cqreg.formula.data.frames import column
from cqreg.formula.data.values import is_missing
from cqreg.formula.response.parsing import Response, ResponseReader, arguments, called
from cqreg.formula.syntax import dot
from cqreg.formula.syntax.expressions import Expression
from cqreg.formula.syntax.rewriting import syntax_tree
from cqreg.formula.syntax.scope import PROVIDED, Scope
from cqreg.formula.terms.factors import FactorValue, run
from cqreg.formula.terms.transforms import MAX_CANDIDATES, MAX_COLUMNS

#: The most points at which a curve or a surface is fitted.
MAX_POINTS = 40_000
#: Terms can coincide or be taken away again, so their count may pass that of the columns.
_MOST_TERMS = MAX_CANDIDATES + MAX_COLUMNS
#: So many terms are a list of candidates, which may outnumber the rows.
_MANY_TERMS = 10
#: Interactions up to this order already give too many terms, so counting stops there.
_HIGHEST_ORDER = 30
#: patsy goes a few calls deeper for each term.
_CALLS_PER_TERM = 4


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
    #: Whether the terms are all the columns at hand, which nobody has looked over.
    has_dot: bool = False

    @property
    def has_many_terms(self) -> bool:
        return len(self.terms) >= _MANY_TERMS

    def _columns(self) -> list[tuple[str, bool]]:
        parts = [*(self.response.parts.values() if self.response else ()), *self.factors.values()]
        return list(dict.fromkeys(item for part in parts for item in part.columns.items()))

    def needs(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The columns in which a missing value drops a row."""
        return [column(frame, name) for name, required in self._columns() if required]

    def unfilled(self, frame: pd.DataFrame) -> list[pd.Series]:
        """For each factor that may fill in missing values, a column that is NaN where it fails."""
        known = ~np.any([np.zeros(len(frame), bool), *map(is_missing, self.needs(frame))], axis=0)
        rows = self.rows(frame, known)
        columns = []
        for code, part in self.factors.items():
            if known.any() and not all(part.columns.values()):
                marks = np.zeros(len(frame))
                marks[known] = np.where(run(part, rows, self.scope).missing, np.nan, 0.0)
                columns.append(pd.Series(marks, frame.index, name=code))
        return columns

    def run(self, rows: pd.DataFrame, frame: pd.DataFrame) -> dict[str, FactorValue]:
        """The factors at a fit to some `rows` of a frame."""
        return {
            code: run(factor, rows, self.scope, whole=frame)
            for code, factor in self.factors.items()
        }

    def rows(self, frame: pd.DataFrame, used: Bools) -> pd.DataFrame:
        """The `used` rows of the columns that the formula reads, indexed from 0."""
        rows = slice(None) if used.all() else used
        columns = {name: column(frame, name).array[rows] for name, _ in self._columns()}
        return pd.DataFrame(columns, index=pd.RangeIndex(used.sum()), copy=False)


def _smooth(
    *x: str, by: str = "", bandwidth: str = "", kernel: str = "", points: str = "", scale: str = ""
) -> None:
    """s(x), s(x1, x2) or s(x, by=z, scale="log", bandwidth=8, kernel="biweight", points=50)"""


def smooth_name(code: str) -> str:
    """`s(age,by=dose, bandwidth=8)` is known as `s(age, by=dose)`."""
    call = syntax_tree(code)
    if called(call) != "s":
        return code
    given = arguments(call, _smooth)
    by = [f"by={given['by']}"] if "by" in given else []
    return f"s({', '.join([*given.get('x', ()), *by])})"


def _most_terms(node: ParseNode) -> float:
    """How many terms a part of a formula can expand to."""
    counts = [_most_terms(part) for part in node.args]
    if len(counts) < 2:
        return sum(counts) or 1.0
    left, right = counts
    if node.type == "**":
        power = str(getattr(node.args[1].token, "extra", ""))
        exponent = float(power) if power.isdigit() else 1
        orders = range(1, int(min(left, exponent, _HIGHEST_ORDER)) + 1)
        return float(sum(comb(left, order) for order in orders))
    if node.type == "*":
        return left + right + left * right
    if node.type == ":":
        return left * right
    return left + right


def _leaves(node: ParseNode) -> Iterator[str]:
    """The code of each linear factor in a part of a formula, but for the dot."""
    if node.type == "PYTHON_EXPR":
        code = node.token.extra
        if code != dot.STAND_IN and called(syntax_tree(code)) != "s":
            yield code
    for part in node.args:
        yield from _leaves(part)


@contextmanager
def _room_to_recurse(depth: int) -> Iterator[None]:
    """Raise the recursion limit by `depth` for a while."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(usual + depth)
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)


def _described(text: str) -> patsy.ModelDesc:
    operators = sum(map(text.count, "+-*:/"))
    try:
        tree = parse_formula(text)
        with _room_to_recurse(_CALLS_PER_TERM * min(operators, _MOST_TERMS)):
            count = operators if operators > _MOST_TERMS else _most_terms(tree)
            if count > _MOST_TERMS:
                raise FormulaError(
                    f"The formula expands to about {count:,.0f} terms, and the limit is "
                    f"{MAX_COLUMNS:,} columns, or {MAX_CANDIDATES:,} for the lasso. For all pairs "
                    "of variables write (a + b + c)**2."
                )
            return patsy.ModelDesc.from_formula(tree)
    except (patsy.PatsyError, SyntaxError) as error:
        raise FormulaError(f"Cannot read the formula: {error}") from error


class _Parser:
    def __init__(self, frame: pd.DataFrame, caller: Mapping[str, Any]) -> None:
        self.frame = frame
        self.caller = caller
        self.scope = Scope()

    def bind(self, code: str, allow_missing: bool = False) -> Expression:
        return Expression.bind(code, self.frame, self.caller, self.scope, allow_missing)

    def constant(self, code: str) -> Any:
        empty = pd.DataFrame()
        scope = Scope()
        return Expression.bind(code, empty, self.caller, scope).evaluate(empty, scope).value

    def response(self, code: str) -> Response:
        pieces = ["Surv", "Censored"]
        name = called(syntax_tree(code))
        if name and name not in {*self.caller, *PROVIDED, *pieces} and nearest(name, pieces):
            raise FormulaError(f"There is no function {name!r}.{nearest(name, pieces)}")
        return ResponseReader(self.bind, self.constant, self.scope).read(code)

    def equation(self, text: object) -> Equation:
        description = _described(text) if isinstance(text, str) else None
        left = description.lhs_termlist if description else []
        if description is None or len(left) != 1 or len(left[0].factors) != 1:
            raise FormulaError(
                'first_stage must be a formula with one regressor on its left, as in "price ~ '
                f'cost", or a list of those; not {text!r}. Write a product as I(a * b).'
            )
        terms = tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)
        if any(called(syntax_tree(code)) == "s" for term in terms for code in term):
            raise FormulaError(f"The first stage {text!r} cannot hold s(). Use bs() or cr().")
        return Equation(str(text), left[0].factors[0].code, terms)

    def smooth(self, code: str) -> SmoothTerm:
        given = arguments(syntax_tree(code), _smooth)
        variables = given.get("x", ())
        if not 1 <= len(set(variables)) == len(variables) <= 2:
            raise FormulaError(f"{code} needs one or two covariates. Write {_smooth.__doc__}.")
        settings = {k: self.constant(v) for k, v in given.items() if k not in ("x", "by")}
        try:
            kernel = choice("kernel", settings.get("kernel", KERNELS[0]), KERNELS)
            points = whole("points", settings["points"], 2) if "points" in settings else None
            if points and points ** len(variables) > MAX_POINTS:
                most = round(MAX_POINTS ** (1 / len(variables)))
                raise ValueError(f"points must be at most {most:,}. Predictions interpolate.")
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
    reserved: Collection[str] = (),
) -> Formula:
    """Read a formula. Arrays that it takes from the caller become columns of `frame`.

    The `reserved` columns, such as the weights, are no part of a ".".
    """
    example = 'as in "Surv(time, event) ~ treat + s(age)"'
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, {example}, not {type(text).__name__}.")
    marked = dot.with_stand_in(text)
    if marked != text and not with_response:
        raise FormulaError(f'Only the main formula takes a ".". List the terms in {text!r}.')
    description = _described(marked)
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
    terms = []
    smooths = []
    for term in description.rhs_termlist:
        codes = [factor.code for factor in term.factors]
        curves = [code for code in codes if called(syntax_tree(code)) == "s"]
        if curves and len(codes) > 1:
            inner = [smooth_name(curve)[2:-1] for curve in curves]
            others = " * ".join(code for code in codes if code not in curves)
            by = f", by={others}" if others else ""
            meant = f"s({', '.join(inner)}{by})"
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
    factors = {code: parser.bind(code) for code in codes if code != dot.STAND_IN}
    equations = tuple(map(parser.equation, first_stages))
    for equation in equations:
        for code in (equation.endogenous, *(code for term in equation.terms for code in term)):
            factors[code] = factors.get(code) or parser.bind(code)
    if has_dot := marked != text:
        assert response is not None
        # A term that is taken away is mentioned too.
        mentioned = (
            code for code in _leaves(parse_formula(marked).args[-1]) if code not in factors
        )
        parts = [*response.parts.values(), *factors.values(), *map(parser.bind, mentioned)]
        rest = dot.other_columns(frame, {*reserved, *(n for part in parts for n in part.columns)})
        terms = dot.expanded(terms, rest)
        factors |= {code: parser.bind(code) for code in rest}
    return Formula(
        text, response, tuple(terms), tuple(smooths), factors, parser.scope, equations, has_dot
    )

"""The left side of a formula: which kind of outcome it declares, and from which expressions."""

import ast
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cqreg.core.options import choice, is_number, listed, nearest, one_or_many
from cqreg.core.sample import ResponseKind
from cqreg.exceptions import FormulaError
from cqreg.formula.data.column_types import decoded
from cqreg.formula.data.values import Level, plain
from cqreg.formula.syntax.expressions import Expression
from cqreg.formula.syntax.rewriting import syntax_tree
from cqreg.formula.syntax.scope import Scope

_LOGARITHMS: dict[Any, str] = {np.log: "log", np.log10: "log10", np.log2: "log2", np.log1p: "log1p"}
_ENTRY_KEYWORDS = ("entry", "enter", "left_truncation", "tstart")
#: A constant this small only keeps a logarithm finite.
_NEGLIGIBLE_SHIFT = 1e-3
ROLES = ("value", "event", "lower", "upper", "entry", "end")


@dataclass(frozen=True)
class Response:
    label: str
    #: "plain"; "right" or "left" for random censoring, and "fixed" for known limits; or "entry",
    #: "interval" or "competing", the last of which may have an entry too.
    kind: str
    #: For an interval, its lower end.
    value: Expression
    event: Expression | None = None
    #: Known limits.
    lower: Expression | None = None
    upper: Expression | None = None
    #: The logarithm that `value` takes last, if it takes one.
    logarithm: str | None = None
    entry: Expression | None = None
    #: An interval's upper end.
    end: Expression | None = None
    #: The time up to which survival is given.
    start: float | None = None
    #: Under competing risks, the codes of the cause and of a censored row.
    cause: tuple[Level, ...] = ()
    censored: tuple[Level, ...] = ()

    @property
    def response_kind(self) -> ResponseKind:
        """What a sample must know of the formula's left side."""
        return ResponseKind(
            self.value.code,
            self.kind == "left",
            self.logarithm,
            self.kind != "plain",
            -np.inf if self.start is None else self.start,
        )

    @property
    def is_time(self) -> bool:
        """Whether its form is that of a time to an event. The others can hold any outcome."""
        return self.kind not in ("plain", "fixed", "left")

    @property
    def parts(self) -> dict[str, Expression]:
        return {role: part for role in ROLES if (part := getattr(self, role))}

    def logged(self, scope: Scope) -> tuple[str, float]:
        """The t and c of a response log(t + c)."""
        call = syntax_tree(self.value.code)
        if self.logarithm is None or not isinstance(call, ast.Call) or not call.args:
            return self.value.code, 0.0
        inner = call.args[0]
        if isinstance(inner, ast.BinOp) and isinstance(inner.op, ast.Add):
            for time, added in ((inner.left, inner.right), (inner.right, inner.left)):
                names = {node.id for node in ast.walk(added) if isinstance(node, ast.Name)}
                if names <= scope.constants.keys() - self.value.columns.keys():
                    shift = eval(ast.unparse(added), scope.namespace())
                    if is_number(shift):
                        return ast.unparse(time), float(shift)
        return ast.unparse(inner), 0.0


def called(node: ast.expr) -> str | None:
    """The name of the function that `node` calls, if it is a call by a plain name."""
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) else None


def arguments(call: Any, signature: Callable[..., None]) -> dict[str, Any]:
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


def _surv(
    time: str,
    time2: str = "",
    event: str = "",
    type: str = "",
    *,
    start: str = "",
    cause: str = "",
    censored: str = "",
) -> None:
    """Surv(time, event), Surv(entry, exit, event), Surv(time, status, cause=1), \
Surv(entry, exit, status, cause=1), \
Surv(lower, upper, type="interval") or Surv(y, observed, type="left")"""


def _censored(y: str, *, left: str = "", right: str = "") -> None:
    """Censored(y, left=0), Censored(y, right=cap), or both limits"""


@dataclass(frozen=True)
class ResponseReader:
    #: Binds code; if its flag is set, a missing value does not drop the row.
    bind: Callable[[str, bool], Expression]
    constant: Callable[[str], Any]
    scope: Scope

    def _logarithm(self, code: str) -> str | None:
        call = syntax_tree(code)
        if not isinstance(call, ast.Call):
            return None
        names = self.scope.namespace()
        function = names.get(getattr(call.func, "id", ""))
        if isinstance(call.func, ast.Attribute):
            function = getattr(names.get(ast.unparse(call.func.value)), call.func.attr, None)
        return _LOGARITHMS.get(function) if isinstance(function, np.ufunc) else None

    def _of(self, code: str, kind: str, parts: dict[str, str | None], **given: Any) -> Response:
        bound = {role: self.bind(part, kind == "interval") for role, part in parts.items() if part}
        value = bound["value"]
        response = Response(code, kind, **bound, logarithm=self._logarithm(value.code), **given)  # type: ignore[arg-type]
        for other in filter(None, (response.entry, response.end)):
            if not self._share_a_scale(response, other):
                message = (
                    f"In {code}, {other.code} and {value.code} are on different scales. Take the "
                    "same logarithm of both, or of neither."
                )
                if kind == "interval":
                    message += " A lower end of 0 needs nothing added."
                raise FormulaError(message)
        return response

    def _share_a_scale(self, response: Response, other: Expression) -> bool:
        """Whether `other` takes the same logarithm, with the same shift, as the response."""
        second = replace(response, value=other, logarithm=self._logarithm(other.code))
        for bare, logged in ((response, second), (second, response)):
            if bare.logarithm is None:
                # A logarithm may be hidden inside, as in np.where(x > 0, np.log(x), -np.inf).
                return logged.logarithm is None or "log" in bare.value.code
        bases = {str(end.logarithm).removesuffix("1p") for end in (response, second)}
        first_shift, second_shift = (
            end.logged(self.scope)[1] + (end.logarithm == "log1p") for end in (response, second)
        )
        if len(bases) > 1 or response.logarithm != second.logarithm:
            return len(bases) == 1 and first_shift == second_shift
        # A constant in an entry or an upper end may be part of that time, as in hi = lo + 3.
        return response.kind != "interval" or first_shift <= second_shift + _NEGLIGIBLE_SHIFT

    def _codes(self, code: str) -> tuple[Level, ...]:
        try:
            return tuple(plain(decoded(level)) for level in one_or_many(self.constant(code)))
        except FormulaError as error:
            raise FormulaError(f"A cause is one of the codes, such as 2 or {code!r}.") from error

    def _survival(self, code: str, call: ast.Call) -> Response:
        for keyword in call.keywords:
            if keyword.arg in _ENTRY_KEYWORDS:
                raise FormulaError(
                    f"Surv() has no argument {keyword.arg!r}. Put the entry first, as in "
                    f"Surv({ast.unparse(keyword.value)}, exit, event)."
                )
        given = arguments(call, _surv)
        third = call.args[2] if len(call.args) == 3 else None
        if isinstance(third, ast.Constant) and isinstance(third.value, str):
            given["type"] = given.pop("event")
        times = [given[name] for name in ("time", "time2", "event") if name in given]
        kinds = ("right", "left", "interval", "interval2", "counting")
        try:
            kind = choice("type", self.constant(given.get("type", "'right'")), kinds)
        except ValueError as error:
            raise FormulaError(f"{code}: {error}") from error
        named = {keyword.arg for keyword in call.keywords}
        if kind == "interval2":
            kind = "interval"
        if kind == "right" and "time2" in named and len(times) == 2:
            kind = "interval"
        if len(times) == 3 and kind in ("right", "counting"):
            kind = "entry"
        has_entry = kind == "entry"
        if "cause" in given and kind in ("right", "entry"):
            kind = "competing"
        if kind == "interval" and len(times) == 3:
            first, second, status = times
            raise FormulaError(
                f"{code} takes no status. In R's codes, 0 has no upper end, 1 is exact, 2 has no "
                f"lower end and 3 has both. Write Surv({first}.where({status} != 2), "
                f'{second}.where({status} == 3, {first}).where({status} != 0), type="interval").'
            )
        lengths = {"entry": (3,), "interval": (2,), "competing": (2, 3), "counting": ()}
        if (
            len(times) not in lengths.get(kind, (1, 2))
            or (kind != "competing" and ("cause" in given or "censored" in given))
            or (kind in ("left", "interval") and "start" in given)
        ):
            raise FormulaError(
                f"{code} mixes forms that do not go together. Write {_surv.__doc__}. Only the "
                "first four take start=."
            )
        further: dict[str, Any] = {}
        if "start" in given:
            if columns := self.bind(given["start"], False).columns:
                raise FormulaError(
                    f"{code}: start must be one number, and {listed(columns)} has one for each "
                    f"row. For delayed entry write Surv({given['start']}, exit, event)."
                )
            further["start"] = self.constant(given["start"])
            if not is_number(further["start"]) or np.isnan(further["start"]):
                raise FormulaError(f"{code}: start must be one number, on the scale of the times.")
        if kind == "competing":
            censored = given.get("censored", None if "censored" in named else "0")
            further["cause"] = self._codes(given["cause"])
            further["censored"] = self._codes(censored) if censored else ()
            if set(further["cause"]) & set(further["censored"]):
                raise FormulaError(
                    f"{code}: the cause is also the code of censored rows. Set both."
                )
        roles: tuple[str, ...] = ("value", "end") if kind == "interval" else ("value", "event")
        if has_entry:
            roles = ("entry", *roles)
        parts = dict(zip(roles, times, strict=False))
        return self._of(code, kind, parts, **further)

    def read(self, code: str) -> Response:
        call = syntax_tree(code)
        if isinstance(call, ast.Call) and called(call) == "Surv":
            return self._survival(code, call)
        if called(call) != "Censored":
            return self._of(code, "plain", {"value": code})
        given = arguments(call, _censored)
        if len(given) == 1:
            raise FormulaError(f"{code} gives no limit. Write {_censored.__doc__}.")
        parts = {"value": given["y"], "lower": given.get("left"), "upper": given.get("right")}
        return self._of(code, "fixed", parts)

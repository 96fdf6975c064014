"""Columns that were made from other variables before the fit, such as a product or a square.

Such a column stays as it is when its variable is set, which makes an effect wrong. Candidates are
screened on a sample of the rows, and each one that passes is confirmed on all.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.rounding import ROUNDING, TINY
from cqreg.core.sample import scattered
from cqreg.core.types import Floats, Ints
from cqreg.formula.data import values as read
from cqreg.results.margins.scenarios import Scenario

#: The sample's rows, and the fewest in it that differ from a column's commonest value.
_SAMPLE_ROWS = 1000
_RARE_ROWS = 20
#: A factor with more levels is not searched.
_MOST_LEVELS = 12
#: A column may be rounded to single precision, or to so many decimals.
_SINGLE_PRECISION = 1e-6
_MOST_DECIMALS = 6
#: Whatever its rounding, no row may miss by more than this share of the column's nonlinear part.
_LARGEST_MISS = 0.02


class _Term(NamedTuple):
    """A function of the variable x, and perhaps of a partner z."""

    code: str
    of: Callable[[Floats, Floats], Floats]


_ONE = _Term("1", lambda x, z: np.ones(len(x)))
_X = _Term("{x}", lambda x, z: x)
_Z = _Term("{z}", lambda x, z: z)
_SQUARE = _Term("{x}**2", lambda x, z: x**2)
#: Each form's last term is its own. The others let it be centred and scaled in any way.
_PRODUCT = (_ONE, _X, _Z, _Term("{x} * {z}", lambda x, z: x * z))
_FUNCTIONS = (
    (_ONE, _X, _SQUARE),
    (_ONE, _X, _SQUARE, _Term("{x}**3", lambda x, z: x**3)),
    (_ONE, _X, _Term("{x}**4", lambda x, z: x**4)),
    (_ONE, _X, _Term("np.log({x})", lambda x, z: np.log(x))),
    (_ONE, _X, _Term("np.log1p({x})", lambda x, z: np.log1p(x))),
    (_ONE, _X, _Term("np.sqrt({x})", lambda x, z: np.sqrt(x))),
    (_ONE, _X, _Term("1 / {x}", lambda x, z: 1 / x)),
)


class _Column(NamedTuple):
    """A variable's numbers, or the indicator of one of its levels."""

    variable: str
    level: object = None
    #: Whether it tells all of the variable, so that an expression can replace that.
    is_whole: bool = True

    @property
    def code(self) -> str:
        is_plain = re.fullmatch(r"[^\W\d][\w.]*", self.variable)
        name = self.variable if is_plain else f"Q({self.variable!r})"
        return name if self.level is None else f"({name} == {read.plain(self.level)!r})"

    def numbers(self, rows: Scenario) -> Floats:
        numbers = rows.numbers(self.variable) if self.level is None else None
        if numbers is None:
            return (rows.variables[self.variable] == self.level).to_numpy(float, na_value=0.0)
        return numbers


class _Candidate(NamedTuple):
    """That y is a combination of some terms in x and z."""

    y: _Column
    x: _Column
    z: _Column
    terms: Sequence[_Term]

    def arrays(self, rows: Scenario) -> tuple[Floats, Floats]:
        """y, and the terms as (rows, terms)."""
        return self.y.numbers(rows), _evaluated(
            self.terms, self.x.numbers(rows), self.z.numbers(rows)
        )


def _evaluated(terms: Sequence[_Term], x: Floats, z: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.column_stack([term.of(x, z) for term in terms])


# Screening


def _sampled_rows(variables: pd.DataFrame) -> Ints:
    """Rows from all over the data, and some in which a nearly constant column differs."""
    parts = [scattered(len(variables), _SAMPLE_ROWS)]
    for _, column in variables.items():
        counts = column.iloc[parts[0]].value_counts()
        if len(counts) and counts.iloc[1:].sum() < _RARE_ROWS:
            others = np.flatnonzero((column != counts.index[0]).to_numpy(bool, na_value=False))
            parts.append(others[scattered(len(others), _RARE_ROWS)])
    return np.unique(np.concatenate(parts))


def _columns(sample: Scenario) -> Iterator[_Column]:
    for name, column in sample.variables.items():
        numbers = sample.numbers(name)
        if numbers is not None:
            if np.isfinite(numbers).all():
                yield _Column(name)
        elif read.kind_of(column) not in ("date", "duration"):
            levels = sorted(column.dropna().unique(), key=str, reverse=True)
            if len(levels) <= _MOST_LEVELS:
                yield from (_Column(name, level, len(levels) == 2) for level in levels)


def _unit_residuals(vectors: Floats, directions: Iterable[Floats]) -> Floats:
    """Each row less its parts along orthonormal `directions`, at length 1; 0 if nothing is left."""
    before = np.linalg.norm(vectors, axis=-1, keepdims=True)
    for direction in directions:
        vectors = vectors - (vectors * direction).sum(axis=-1, keepdims=True) * direction
    after = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors * (after > ROUNDING * before) / (after + TINY)


def _screened(columns: list[_Column], numbers: Floats, at: int) -> Iterator[_Candidate]:
    """The columns that a form's last term explains, of what the form's other terms leave."""
    x = numbers[at]
    constant = np.full(len(x), len(x) ** -0.5)
    line = [constant, _unit_residuals(x, [constant])]
    targets = _unit_residuals(numbers, line)

    forms: list[tuple[_Column, Sequence[_Term]]] = []
    thirds = []
    lasts = []
    for terms in _FUNCTIONS:
        values = _evaluated(terms, x, x).T
        if np.isfinite(values).all():
            forms.append((columns[at], terms))
            thirds.append(values[2] * (len(terms) > 3))
            lasts.append(values[-1])
    forms += [(column, _PRODUCT) for column in columns]
    third = np.vstack([*(_unit_residuals(each, line) for each in thirds), targets])
    last = _unit_residuals(np.vstack([*lasts, x * numbers]), [*line, third])

    left = 1 - (targets @ third.T) ** 2
    explained = (targets @ last.T) ** 2
    passes = (explained > (1 - _LARGEST_MISS**2) * left) & (left > ROUNDING)
    for target, form in zip(*np.nonzero(passes), strict=True):
        y = columns[target]
        z, form_terms = forms[form]
        if y.is_whole and y.variable not in (columns[at].variable, z.variable):
            yield _Candidate(y, columns[at], z, form_terms)


# Confirming


def _least_squares(y: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The coefficients and the residuals."""
    sizes = np.abs(terms).max(axis=0) + TINY
    coefficients = np.linalg.lstsq(terms / sizes, y, rcond=None)[0] / sizes
    return coefficients, y - terms @ coefficients


def _rounding_error(y: Floats, most: float) -> float:
    """How far rounding can have moved y. A unit above `most` is y's own, as that of a count."""
    decimals = (
        d
        for d in range(_MOST_DECIMALS + 1)
        if np.allclose(y.round(d), y, _SINGLE_PRECISION / 10, 0)
    )
    unit = 10.0 ** -next(decimals, np.inf)
    return min(unit * (unit <= most) + _SINGLE_PRECISION * float(np.abs(y).max()), most)


def _shortest(candidate: _Candidate, sample: Scenario) -> tuple[_Candidate, float] | None:
    """With only the terms that it needs, and the miss that rounding explains. None if it fails."""
    y, terms = candidate.arrays(sample)
    nonlinear = _least_squares(y, terms[:, :-1])[1].std()
    tolerance = _rounding_error(y, _LARGEST_MISS * nonlinear)
    kept = list(range(terms.shape[1]))
    for place in kept[-2::-1]:
        fewer = [other for other in kept if other != place]
        if np.abs(_least_squares(y, terms[:, fewer])[1]).max() <= tolerance:
            kept = fewer
    # Any column fits where there is a coefficient for each pattern, or one for a single row.
    patterns = len(np.unique(terms, axis=0))
    leverages = (np.linalg.qr(terms[:, kept])[0] ** 2).sum(axis=1)
    if patterns <= len(kept) or leverages.max() > 1 - ROUNDING:
        return None
    return candidate._replace(terms=[candidate.terms[place] for place in kept]), tolerance


def _expression(candidate: _Candidate, rows: Scenario, tolerance: float) -> str | None:
    """The formula's text for y, with the fewest digits that serve. None unless all rows agree."""
    y, terms = candidate.arrays(rows)
    if not (np.isfinite(terms).all() and np.isfinite(y).all()):
        return None
    tolerance = max(tolerance, min(_SINGLE_PRECISION * np.abs(y).max(), _LARGEST_MISS * y.std()))
    coefficients, residuals = _least_squares(y, terms)
    if np.abs(residuals).max() > tolerance:
        return None
    for digits in range(1, 18):
        rounded = [float(f"{coefficient:.{digits}g}") for coefficient in coefficients]
        if np.abs(y - terms @ rounded).max() <= tolerance:
            break
    codes = [term.code.format(x=candidate.x.code, z=candidate.z.code) for term in candidate.terms]
    parts = []
    for factor, code in zip(rounded, codes, strict=True):
        number = repr(factor).removesuffix(".0")
        parts.append(number if code == "1" else code if factor == 1 else f"{number} * {code}")
    text = " + ".join(parts).replace("+ -", "- ")
    return text if re.fullmatch(r"np\.\w+\([^()]*\)", text) else f"I({text})"


def _simplest_first(pair: tuple[_Candidate, float]) -> tuple[int, int]:
    candidate, _ = pair
    return len(candidate.terms), -len(candidate.y.variable)


def _derived(rows: Scenario, names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """For each column that is a function of one of `names`: that name, and the function."""
    sample = Scenario(rows.design, rows.variables.iloc[_sampled_rows(rows.variables)], {})
    columns = list(_columns(sample))
    numbers = np.array([column.numbers(sample) for column in columns])
    found: dict[str, tuple[str, str]] = {}
    inputs: dict[str, set[str]] = {}
    # Of a number and its square, each is a function of the other. The shorter name came first.
    for name in sorted(names, key=len):
        places = [at for at, column in enumerate(columns) if column.variable == name]
        screened = (candidate for at in places for candidate in _screened(columns, numbers, at))
        shortest = (_shortest(each, sample) for each in screened if each.y.variable not in found)
        for candidate, tolerance in sorted(filter(None, shortest), key=_simplest_first):
            made = candidate.y.variable
            needs = {name, candidate.z.variable}
            needs = needs.union(*(inputs.get(each, ()) for each in needs))
            if made in found or made in needs:
                continue
            if text := _expression(candidate, rows, tolerance):
                found[made] = name, text
                inputs[made] = needs
    return found


# The warning


def _rewritten(formula: str, expressions: dict[str, str]) -> str | None:
    """None unless the formula spells each of the columns out."""
    left, _, right = formula.rpartition("~")
    # A column can be made from another of them, whose name is then the shorter.
    for name in sorted(expressions, key=len, reverse=True):
        word = re.escape(name)
        spelt = rf"""Q\(\s*['"]{word}['"]\s*\)|`{word}`|(?<![\w.'"]){word}(?![\w.'"(])"""
        first, *rest = re.split(spelt, right)
        if not rest:
            return None
        right = expressions[name].join([first, *rest])
    return f"{left}~{right}"


def on_derived_columns(formula: str, rows: Scenario, names: Iterable[str]) -> list[str]:
    """A warning, if other variables of the formula are functions of the variables `names`."""
    found = _derived(rows, names) if rows.variables.shape[1] > 1 else {}
    if not found:
        return []
    facts = [f"{made} is a function of {name}" for made, (name, _) in found.items()]
    expressions = {made: text for made, (_, text) in found.items()}
    swaps = ", and ".join(f"{text} in place of {made}" for made, text in expressions.items())
    advice = _rewritten(formula, expressions) or f"a formula that has {swaps}"
    return [
        f"{'; '.join(facts)}. A column that was made before the fit stays as it is when its "
        f"variable changes, so that variable's effect is wrong here. Fit again with {advice}"
    ]

"""The arrays that estimators work on."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from cqreg.core.first_stage import FirstStage
from cqreg.core.linalg import Basis, orthonormal_basis, weighted_quantile
from cqreg.core.scales import Scale, forward
from cqreg.core.spells import Spells
from cqreg.core.survival import tie_tolerance
from cqreg.core.types import Bools, Floats, Ints

#: What undoes each logarithm that a formula may take of the outcome.
INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "log": np.exp,
    "log10": lambda v: 10.0**v,
    "log2": np.exp2,
    "log1p": np.expm1,
}
#: A common unit of the weights is sought down to this fraction of the lightest. Within these
#: bounds, rounding cannot make arbitrary weights look like multiples of one.
_MOST_UNITS = 100_000
_LARGEST_COUNT = 1e10
_ROUNDING = 1e-14
#: Rounding makes the group indicators exactly 0 or 1, and the zeros of their coding exact.
_INDICATOR_DECIMALS = 9
_CODING_NOISE = 1e-12
#: In units of the responses' tie tolerance, as a fit has more rounding error than a response.
_FIT_TIE = 1e3
_LIMIT_TIE = 100
#: Most designs show in so many rows per coefficient that they are not saturated.
_ROWS_SCREENED = 50
#: Up to so many possible ranks per row, counting is much quicker than sorting.
_RANKS_COUNTED = 4


@dataclass(frozen=True)
class Smooth:
    """One block of curves: its covariates (axes, n) and each curve's multiplier (curves, n)."""

    x: Floats
    by: Floats
    kernel: str
    points: int | None
    #: If the multipliers only tell groups apart: the matrix that turns them into indicators.
    to_groups: Floats | None = None
    #: For messages: the names of its terms, of its covariates, and of each of `columns`.
    name: str = "s(x)"
    variables: tuple[str, ...] = ("x",)
    labels: tuple[str, ...] = ()
    #: The scale that the formula asks for; and those that `x` is on, once they are chosen.
    scale: str = "auto"
    scales: tuple[Scale, ...] = ()
    #: Whether the curves are of the default kind, with a trimmed support and straight tails.
    is_default: bool = False
    #: The fewest knots per axis of its pilot.
    knots: int = 2

    def on_its_scales(self, is_default: bool, rows: Ints) -> "Smooth":
        """The block with its covariates transformed to scales that are chosen from `rows`.

        Only the default smoother takes a logarithm unasked.
        """
        kind = "linear" if self.scale == "auto" and not is_default else self.scale
        scales = tuple(Scale.of(x[rows], kind) for x in self.x)
        return replace(self, x=forward(scales, self.x), scales=scales, is_default=is_default)

    @cached_property
    def columns(self) -> Floats:
        """The multipliers that are fitted: one indicator per group, where there are groups."""
        if self.to_groups is None:
            return self.by
        return np.round(self.to_groups @ self.by, _INDICATOR_DECIMALS)

    @property
    def mixing(self) -> Floats:
        """(columns, curves): the share of each fitted curve in each named one."""
        return np.eye(len(self.by)) if self.to_groups is None else self.to_groups


def group_coding(by: Floats) -> Floats | None:
    """`Smooth.to_groups`, if the multipliers take as many non-zero patterns as there are curves."""
    patterns: list[Floats] = []
    unmatched = by.any(axis=0)
    while unmatched.any() and len(patterns) < len(by):
        patterns.append(by[:, unmatched.argmax()])
        unmatched &= (by != patterns[-1][:, None]).any(axis=0)
    if unmatched.any() or np.linalg.matrix_rank(np.array(patterns)) < len(by):
        return None
    ordered = sorted(map(tuple, patterns), key=lambda row: row[::-1])
    inverse = np.linalg.inv(np.array(ordered).T)
    return np.where(np.abs(inverse) > _CODING_NOISE * np.abs(inverse).max(), inverse, 0.0)


@dataclass(frozen=True)
class Grouping:
    """The groups that a factor, a 0/1 variable or an interaction of those makes of the rows."""

    #: The factors as the formula spells them.
    factors: tuple[str, ...]
    #: Such as "stage = 2".
    labels: tuple[str, ...]
    codes: Ints
    #: For one categorical factor: how to make each level the reference, as formula text.
    as_reference: tuple[str, ...] = ()


def thirds(name: str, values: Floats, weights: Floats) -> Grouping:
    """The rows in three parts by a number; in fewer where ties allow no more. NaN is in none."""
    known = ~np.isnan(values)
    cuts = np.unique(weighted_quantile(values[known], weights[known], [1 / 3, 2 / 3]))
    cuts = cuts[cuts < values[known].max()]
    edges = [f"{cut:.4g}" for cut in cuts]
    labels = [name]
    if edges:
        middle = [f"{low} < {name} <= {high}" for low, high in itertools.pairwise(edges)]
        labels = [f"{name} <= {edges[0]}", *middle, f"{name} > {edges[-1]}"]
    return Grouping((name,), tuple(labels), np.where(known, np.searchsorted(cuts, values), -1))


@dataclass(frozen=True)
class Covariates:
    """What a model of the censoring times conditions on."""

    #: (columns, n): regressors, or the covariates to smooth over.
    numeric: Floats
    names: tuple[str, ...]
    #: Rows are compared only within a stratum. Codes run from 0, without gaps.
    strata: Ints
    strata_names: tuple[str, ...] = ()
    #: For each stratum, the values of the columns in `strata_names`.
    strata_levels: tuple[tuple[object, ...], ...] = ()

    def take(self, rows: Ints) -> "Covariates":
        kept, strata = np.unique(self.strata[rows], return_inverse=True)
        levels = tuple(self.strata_levels[at] for at in kept) if self.strata_levels else ()
        numeric = self.numeric.take(rows, axis=1)
        return replace(self, numeric=numeric, strata=strata, strata_levels=levels)


@dataclass(frozen=True)
class ResponseKind:
    """What the numbers in `Sample.response` are."""

    code: str = "y"
    #: Whether they are the negated response, as under random left censoring.
    mirrored: bool = False
    #: The logarithm that the response takes last, if it takes one.
    logarithm: str | None = None
    #: Whether the formula declares censoring.
    censored: bool = False
    #: The time up to which survival is given.
    start: float = -np.inf

    def untransformed(self, value: float) -> float:
        """A response before its logarithm."""
        return float(INVERSES[self.logarithm](np.array(value)) if self.logarithm else value)

    def transformed(self, time: float) -> float:
        return float(getattr(np, self.logarithm)(time) if self.logarithm else time)

    def as_code(self, time: float) -> str:
        """A time before the logarithm, as a formula would put it on the response's scale."""
        return f"np.{self.logarithm}({time:.12g})" if self.logarithm else f"{time:.12g}"


@dataclass(frozen=True)
class Sample:
    """Complete rows with positive weights. Random left censoring is mirrored to the right."""

    response: Floats
    #: False where the response is censored.
    event: Bools
    weights: Floats
    #: (coefficients, n)
    linear: Floats
    smooths: tuple[Smooth, ...] = ()
    #: Known limits (2, n), lower and upper, under fixed censoring.
    limits: Floats | None = None
    covariates: Covariates | None = None
    kind: ResponseKind = ResponseKind()
    #: The names of the linear columns.
    names: tuple[str, ...] = ()
    groupings: tuple[Grouping, ...] = ()
    #: The numeric covariates that take more than two values, by name.
    numbers: dict[str, Floats] = field(default_factory=dict)
    #: They belong to the whole sample, so `take` leaves them behind.
    first_stages: tuple[FirstStage, ...] = ()
    #: Under delayed entry, when each row comes to be at risk; minus infinity if it always was.
    entry: Floats | None = None
    #: Under interval censoring, each row's lower end. `response` is then its upper one, and
    #: `event` says that there is one; a row that is open to the right has its lower end in both.
    lower: Floats | None = None
    #: Under competing risks, the rows that ended in another cause. They are no `event`.
    competing: Bools | None = None

    @property
    def is_complete(self) -> bool:
        """Whether every time is seen, and seen from its beginning."""
        return self.entry is None and self.lower is None and bool(self.event.all())

    @property
    def spells(self) -> Spells:
        return Spells(self.response, self.event, self.entry, self.lower, self.competing)

    @property
    def of_any_cause(self) -> "Sample":
        """The sample with every cause counted as an event, for a model of the censoring times."""
        if self.competing is None:
            return self
        return replace(self, event=self.spells.ended, competing=None)

    def __len__(self) -> int:
        return len(self.response)

    def take(self, rows: Ints) -> "Sample":
        return replace(
            self,
            response=self.response[rows],
            event=self.event[rows],
            weights=self.weights[rows],
            linear=self.linear.take(rows, axis=1),
            smooths=tuple(
                replace(smooth, x=smooth.x.take(rows, axis=1), by=smooth.by.take(rows, axis=1))
                for smooth in self.smooths
            ),
            limits=None if self.limits is None else self.limits.take(rows, axis=1),
            covariates=self.covariates and self.covariates.take(rows),
            groupings=tuple(replace(part, codes=part.codes[rows]) for part in self.groupings),
            numbers={name: values[rows] for name, values in self.numbers.items()},
            first_stages=(),
            entry=None if self.entry is None else self.entry[rows],
            lower=None if self.lower is None else self.lower[rows],
            competing=None if self.competing is None else self.competing[rows],
        )

    def followed_until(self, members: Bools) -> float:
        """A group's follow-up ends with its last row, unless that leaves nobody to follow."""
        if self.limits is not None or not members.any():
            return np.inf
        spells = self.spells.take(members)
        last = float(spells.time.max())
        return np.inf if spells.ended[spells.time == last].all() else last

    @cached_property
    def tolerance(self) -> float:
        """Responses and fits that lie closer than this are tied."""
        return tie_tolerance(self.response)

    @property
    def tie(self) -> float:
        """The distance within which a response is tied with its fit."""
        return _FIT_TIE * self.tolerance

    def inside_limits(self, fit: Floats, rows: Ints | slice = slice(None)) -> Bools:
        """Which fits lie strictly between their rows' limits."""
        assert self.limits is not None
        lower, upper = self.limits[:, rows]
        margin = _LIMIT_TIE * self.tolerance
        return (fit > lower + margin) & (fit < upper - margin)

    @cached_property
    def cells(self) -> Ints | None:
        """Each row's cell, if the formula has exactly one coefficient per distinct row."""
        count = int(self.basis.kept.sum())
        first_rows = self.linear[:, : _ROWS_SCREENED * count]
        if self.smooths or len(np.unique(first_rows, axis=1).T) > count:
            return None
        cells = rank_rows(list(self.linear))
        return cells if cells.max() + 1 == count else None

    @cached_property
    def thirds(self) -> list[Grouping]:
        """The tertile groups of each numeric covariate."""
        return [thirds(name, values, self.weights) for name, values in self.numbers.items()]

    @cached_property
    def basis(self) -> Basis:
        return orthonormal_basis(self.linear, self.weights)

    @cached_property
    def pattern(self) -> Ints:
        """Each row's rank among the distinct rows, sorted by event and then by covariates.

        Knots, windows and folds are built from distinct rows. That is what makes an integer
        weight equal repeated rows, and the fit indifferent to the order of the rows.
        """
        keys = [self.event, *(axis for smooth in self.smooths for axis in smooth.x), self.response]
        keys += [*self.linear, *(by for smooth in self.smooths for by in smooth.by)]
        keys += [key for key in (self.entry, self.lower, self.competing) if key is not None]
        return rank_rows(keys)

    @cached_property
    def distinct(self) -> Ints:
        """One row of each pattern, in the patterns' order."""
        rows = np.empty(self.pattern.max() + 1, np.int64)
        rows[self.pattern] = np.arange(len(self))
        return rows

    def representatives(self, most: int) -> tuple[Ints, Floats]:
        """At most so many distinct rows, and their weights with those of their copies."""
        rows = self.distinct[scattered(len(self.distinct), most)]
        return rows, 1.0 * np.bincount(self.pattern, self.weights)[self.pattern[rows]]


def scattered(count: int, most: int) -> Ints:
    """At most `most` of the numbers below `count`: a random one from each of equal stretches.

    Even steps would pick one kind of row wherever the rows alternate.
    """
    if count <= most:
        return np.arange(count)
    edges = np.arange(most + 1) * count // most
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def rank_rows(keys: list[np.ndarray]) -> Ints:
    """Dense ranks of rows, sorted by the first key, then the second, and so on."""
    rank = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        rank = rank * len(distinct) + codes
        if rank.max() < _RANKS_COUNTED * len(rank):
            rank = (np.cumsum(np.bincount(rank) > 0) - 1)[rank]
        else:
            rank = np.unique(rank, return_inverse=True)[1]
        if rank.max() == len(rank) - 1:
            break
    return rank


def frequencies(weights: Floats) -> Floats:
    """Weights as numbers of rows, whatever their scale.

    Multiples of a common unit count in that unit. Any others average 1.
    """
    ratios = weights / weights[weights > 0].min()
    lightest = 1
    while lightest <= _MOST_UNITS:
        counts = ratios * lightest
        is_off = np.abs(counts - np.round(counts)) > _ROUNDING * counts
        if not is_off.any() and counts.max() < _LARGEST_COUNT:
            return np.round(counts)
        denominator = Fraction(counts[is_off.argmax()]).limit_denominator(_MOST_UNITS).denominator
        if denominator == 1:
            break
        lightest *= denominator
    return weights / weights.mean()

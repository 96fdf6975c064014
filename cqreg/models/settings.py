"""The keywords of `fit`, checked. One that would have no effect is an error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, cast, get_args

import numpy as np
import pandas as pd

from cqreg.bandwidth import BlockCrossValidation, CrossValidation, RuleOfThumb, ShortCut
from cqreg.core.options import (
    choice,
    is_number,
    listed,
    nearest,
    not_applicable,
    per_axis,
    positive,
    whole,
)
from cqreg.core.scales import AutoBandwidth
from cqreg.core.types import CovKeywords, CovType, Numbers, PerRow, Pilot, Seed, Solver
from cqreg.core.workers import Workers
from cqreg.curves.selectors.base import Selector
from cqreg.exceptions import DataError
from cqreg.fitting.settings import Covariance, Smoothing
from cqreg.formula.data.frames import one_at_a_time, per_row_columns
from cqreg.formula.source import Prepared, Source
from cqreg.formula.terms.censoring_covariates import group_codes
from cqreg.formula.terms.design import Design
from cqreg.inference import resampling
from cqreg.models.replicate_weights import Replicates
from cqreg.models.survey import KEYWORDS as SURVEY_KEYWORDS
from cqreg.models.survey import Survey, survey_of
from cqreg.outcomes import Outcome
from cqreg.results.curves.named import known_name

Bandwidth = (
    Literal["auto", "cv", "rule", "block-cv", "short-cut"]
    | float
    | Numbers
    | Mapping[str, float | Numbers]
    | Selector
    | None
)


#: What `bandwidths` gives for several levels.
ByLevel = Mapping[float, Mapping[str, float | Numbers]]


class FitKeywords(TypedDict, total=False):
    """The keywords that every regression's `fit` takes, for its overloads."""

    bandwidth: Bandwidth | ByLevel
    pilot: Pilot | None
    cov_type: CovType
    cov_kwds: CovKeywords | None
    n_boot: int | None
    rng: Seed
    solver: Solver
    n_jobs: int | None
    progress: bool
    start_params: PerRow


_SELECTORS: dict[str, Callable[[], Selector | None]] = {
    "auto": lambda: None,
    "cv": CrossValidation,
    "rule": RuleOfThumb,
    "block-cv": BlockCrossValidation,
    "short-cut": ShortCut,
}
_COV_KEYWORDS = {
    "perturb": ("short_cuts",),
    "pairs": ("short_cuts",),
    "cluster": ("groups", "short_cuts"),
    "block": ("block_length", "short_cuts"),
    "survey": (*SURVEY_KEYWORDS, "short_cuts"),
    "kernel": ("bandwidth",),
    "none": (),
}
_REPLICATES = 500


def smoothing_of(
    design: Design, bandwidth: Bandwidth, pilot: Pilot | None, default: str = "auto"
) -> Smoothing:
    if not design.blocks:
        if isinstance(bandwidth, Mapping) and not bandwidth:
            bandwidth = None
        not_applicable("the formula has no s() term", bandwidth=bandwidth, pilot=pilot)
    given = [block.bandwidth for block in design.blocks]
    if None not in given and not isinstance(bandwidth, Mapping):
        not_applicable("every s() term has its own", bandwidth=bandwidth)
    selector = _SELECTORS[default]()
    if isinstance(bandwidth, str):
        selector = _SELECTORS[choice("bandwidth", bandwidth, _SELECTORS)]()
    elif isinstance(bandwidth, Selector):
        selector = bandwidth
    elif bandwidth is not None:
        values = _by_block(design, bandwidth) if isinstance(bandwidth, Mapping) else None
        for at, block in enumerate(design.blocks):
            value = bandwidth if values is None else values.get(at)
            if value is not None and given[at] is None:
                given[at] = per_axis(value, len(block.variables))
    uses_default_smoother = [
        selector is None if widths is None else isinstance(widths[0], AutoBandwidth)
        for widths in given
    ]
    return Smoothing(
        choice("pilot", "spline" if pilot is None else pilot, get_args(Pilot)),
        selector if None in given else None,
        tuple(None if value is None else np.array(value) for value in given),
        tuple(uses_default_smoother),
    )


def smoothing_by_level(
    design: Design,
    bandwidth: Bandwidth | ByLevel,
    pilot: Pilot | None,
    levels: list[float],
    outcome: Outcome,
) -> Smoothing:
    """As `smoothing_of`, but also from the `bandwidths` of a fit at several levels."""
    if not isinstance(bandwidth, Mapping) or not bandwidth or not all(map(is_number, bandwidth)):
        return smoothing_of(design, cast(Bandwidth, bandwidth), pilot)
    given = {round(level, 12): widths for level, widths in cast(ByLevel, bandwidth).items()}
    if absent := [level for level in levels if level not in given]:
        raise ValueError(f"bandwidth is a dict by level, and lacks {listed(absent)}.")
    # A level that was not identified has no bandwidth, and borrows one.
    known = {
        level: widths
        for level, widths in given.items()
        if not any(np.isnan(width).any() for width in widths.values())
    }
    spare = next(iter(known.values()), None)
    smoothings = {q: smoothing_of(design, known.get(q, spare) or None, pilot) for q in levels}
    if len({smoothing.is_default for smoothing in smoothings.values()}) > 1:
        raise ValueError('bandwidth mixes plain numbers with ones that "auto" chose. Use one kind.')
    by_level = {
        outcome.turned((level,)): smoothing.given for level, smoothing in smoothings.items()
    }
    return replace(smoothings[levels[0]], by_level=by_level)


def _by_block(
    design: Design, bandwidths: Mapping[str, float | Numbers]
) -> dict[int, float | Numbers]:
    blocks = {term.name: at for at, block in enumerate(design.blocks) for term in block.terms}
    by_block: dict[int, float | Numbers] = {}
    for name, value in bandwidths.items():
        if (at := blocks.get(known_name(name))) is None:
            raise ValueError(
                f"There is no curve {name!r}.{nearest(name, blocks)} Choose from {listed(blocks)}."
            )
        in_formula = design.blocks[at].bandwidth
        if in_formula is not None and not np.array_equal(in_formula, np.ravel(value)):
            raise ValueError(f"{name} has a bandwidth in the formula already. Leave one out.")
        if not np.array_equal(by_block.setdefault(at, value), value):
            raise ValueError(
                f"{name} shares its bandwidth with the other curves of its covariate. To give it "
                "its own, write bandwidth= inside its s()."
            )
    return by_block


@dataclass(frozen=True)
class Inference:
    cov_type: str
    #: 0 without resampling.
    n_boot: int
    seed: int
    workers: Workers
    #: One column, or two for two-way clusters.
    groups: list[pd.Series]
    block_length: int | None
    density_bandwidth: float | None
    short_cuts: bool
    survey: Survey | Replicates | None = None

    @classmethod
    @one_at_a_time
    def of(
        cls,
        source: Source,
        cov_type: str,
        cov_kwds: CovKeywords | None,
        n_boot: int | None,
        rng: Seed,
        workers: Workers,
    ) -> "Inference":
        cov_type = choice("cov_type", cov_type, _COV_KEYWORDS)
        if not isinstance(cov_kwds, Mapping | None):
            raise ValueError(
                f'cov_kwds must be a dict, such as {{"groups": "id"}}, not {cov_kwds!r}.'
            )
        given = dict(cov_kwds or {})
        known = _COV_KEYWORDS[cov_type]
        for name in given.keys() - set(known):
            owners = [kind for kind, names in _COV_KEYWORDS.items() if name in names]
            if owners or not known:
                fix = f"It belongs to cov_type={owners[0]!r}." if owners else "Leave it out."
                raise ValueError(f"cov_type={cov_type!r} takes no cov_kwds[{name!r}]. {fix}")
            raise ValueError(
                f"cov_kwds[{name!r}] is not known.{nearest(name, known)} Use {listed(known)}."
            )
        if cov_type == "cluster" and given.get("groups") is None:
            raise ValueError('cov_type="cluster" needs cov_kwds={"groups": "column"}.')
        resamples = cov_type not in ("kernel", "none")
        if not resamples:
            not_applicable(f"cov_type={cov_type!r} does not resample", n_boot=n_boot)
        if (short_cuts := given.get("short_cuts", True)) not in (True, False):
            raise ValueError(f"cov_kwds['short_cuts'] must be True or False, not {short_cuts!r}.")
        groups = (
            per_row_columns(source.frame, given["groups"], "groups")
            if cov_type == "cluster"
            else []
        )
        if len(groups) > 2:
            raise ValueError(
                f"Rows can be clustered in one or two ways, not {len(groups)}. Keep the two that "
                "matter most; of ways that are nested, the outer one is enough."
            )
        length = given.get("block_length")
        width = given.get("bandwidth")
        return cls(
            cov_type,
            whole("n_boot", _REPLICATES if n_boot is None else n_boot, 2) if resamples else 0,
            resampling.seed_of(rng),
            workers,
            groups,
            None if length is None else whole("block_length", length, 1),
            None if width is None else positive("bandwidth", width),
            bool(short_cuts),
            survey_of(source.frame, given, n_boot) if cov_type == "survey" else None,
        )

    @property
    def needs(self) -> list[pd.Series]:
        if self.survey:
            return self.survey.needs
        return self.groups

    @one_at_a_time
    def covariance(self, prepared: Prepared) -> Covariance:
        ways = [group_codes([way[prepared.used]], len(prepared.sample)) for way in self.groups]
        for way, codes in zip(self.groups, ways, strict=True):
            if not codes.any():
                raise DataError(f"{way.name!r} holds a single cluster. Resampling needs more.")
        clusters, second, *_ = *sorted(ways, key=np.max), None, None
        covariance = Covariance(
            self.cov_type,
            self.n_boot,
            self.seed,
            clusters,
            self.block_length,
            self.density_bandwidth,
            self.short_cuts,
            second_clusters=second,
        )
        return self.survey.applied(covariance, prepared) if self.survey else covariance

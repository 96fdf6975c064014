"""The keywords of `fit`, checked. One that would have no effect is an error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cqreg._options import choice, listed, nearest, positive, whole
from cqreg._parallel import Workers
from cqreg._types import Floats
from cqreg.bandwidth import BlockCrossValidation, CrossValidation, RuleOfThumb, ShortCut
from cqreg.bandwidth.base import Selector
from cqreg.censoring import Beran, Cox, KaplanMeier
from cqreg.censoring.base import CensoringModel
from cqreg.estimators.structure import PILOTS, Structure
from cqreg.exceptions import DataError
from cqreg.formula.covariates import group_codes
from cqreg.formula.design import Design
from cqreg.formula.frames import per_row
from cqreg.formula.parsing import per_axis
from cqreg.formula.source import Prepared, Source
from cqreg.inference import resampling
from cqreg.results.curves import known_name

_CENSORING = {"cox": Cox, "km": KaplanMeier, "beran": Beran}
_SELECTORS = {
    "cv": CrossValidation,
    "rule": RuleOfThumb,
    "block-cv": BlockCrossValidation,
    "short-cut": ShortCut,
}
_COV_KEYWORDS = {
    "perturb": (),
    "pairs": (),
    "cluster": ("groups",),
    "block": ("block_length",),
    "kernel": ("bandwidth",),
    "none": (),
}
_REPLICATES = 500


def not_applicable(why: str, **keywords: Any) -> None:
    for name, value in keywords.items():
        if value is not None:
            raise ValueError(f"{name}= would have no effect: {why}. Leave it out.")


def censoring_model(censoring: Any) -> CensoringModel:
    if isinstance(censoring, CensoringModel):
        return censoring
    if isinstance(censoring, type) and censoring in _CENSORING.values():
        return censoring()
    return _CENSORING[choice("censoring", censoring, _CENSORING)]()


@dataclass(frozen=True)
class Smoothing:
    pilot: str
    selector: Selector | None
    #: Each block's bandwidth, where it needs no selector.
    given: list[Floats | None]

    @classmethod
    def of(cls, design: Design, bandwidth: Any, pilot: Any, default: str = "cv") -> "Smoothing":
        if not design.blocks:
            not_applicable("the formula has no s() term", bandwidth=bandwidth, pilot=pilot)
        pilot = choice("pilot", PILOTS[0] if pilot is None else pilot, PILOTS)
        given: list[Any] = [block.bandwidth for block in design.blocks]
        if None not in given:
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
        widths = [None if value is None else np.array(value) for value in given]
        return cls(pilot, selector if None in given else None, widths)


def _by_block(design: Design, bandwidths: Mapping[str, Any]) -> dict[int, Any]:
    blocks = {term.name: at for at, block in enumerate(design.blocks) for term in block.terms}
    found: dict[int, Any] = {}
    for name, value in bandwidths.items():
        if (at := blocks.get(known_name(name))) is None:
            raise ValueError(
                f"There is no curve {name!r}.{nearest(name, blocks)} Choose from {listed(blocks)}."
            )
        if design.blocks[at].bandwidth is not None:
            raise ValueError(f"{name} has a bandwidth in the formula already. Leave one out.")
        if not np.array_equal(found.setdefault(at, value), value):
            raise ValueError(
                f"{name} shares its bandwidth with the other curves of its covariate. To give it "
                "its own, write bandwidth= inside its s()."
            )
    return found


@dataclass(frozen=True)
class Inference:
    cov_type: str
    #: 0 without resampling.
    n_boot: int
    seed: int
    workers: Workers
    groups: pd.Series | None
    block_length: int | None
    density_bandwidth: float | None

    @classmethod
    def of(
        cls, source: Source, cov_type: Any, cov_kwds: Any, n_boot: Any, rng: Any, workers: Workers
    ) -> "Inference":
        cov_type = choice("cov_type", cov_type, _COV_KEYWORDS)
        if not isinstance(cov_kwds, Mapping | None):
            raise ValueError(
                f'cov_kwds must be a dict, such as {{"groups": "id"}}, not {cov_kwds!r}.'
            )
        given, known = dict(cov_kwds or {}), _COV_KEYWORDS[cov_type]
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
        length, width = given.get("block_length"), given.get("bandwidth")
        return cls(
            cov_type,
            whole("n_boot", _REPLICATES if n_boot is None else n_boot, 2) if resamples else 0,
            resampling.seed_of(rng),
            workers,
            per_row(source.frame, given["groups"], "groups") if "groups" in given else None,
            None if length is None else whole("block_length", length, 1),
            None if width is None else positive("bandwidth", width),
        )

    @property
    def needs(self) -> list[pd.Series]:
        return [] if self.groups is None else [self.groups]

    def scheme(
        self, prepared: Prepared, structure: Structure
    ) -> tuple[resampling.Scheme, str, list[str]]:
        """The resampling scheme, its label, and notes for the summary."""
        sample, n = prepared.sample, len(prepared.sample)
        if self.groups is not None:
            groups = group_codes([self.groups[prepared.used]], n)
            count = groups.max() + 1
            if count < 2:
                raise DataError(
                    f"{self.groups.name!r} holds a single cluster. Resampling needs more."
                )
            few = [f"With only {count} clusters, the standard errors may be too small."] * int(
                count < 30
            )
            return resampling.Cluster(groups), f"cluster ({count} groups)", few
        if self.cov_type == "block":
            problem = structure.spline.problem if sample.smooths else structure.problem
            length = self.block_length or resampling.default_block_length(
                problem.columns[:, :n], sample.response
            )
            if length > n // 2:
                raise ValueError(f"block_length must be at most half the {n} rows, not {length}.")
            return resampling.Blocks(n, length), f"block ({length} rows)", []
        scheme = resampling.Blocks(n) if self.cov_type == "pairs" else resampling.Perturb(n)
        return scheme, self.cov_type, []

"""One level's solution and draws as a record on the user's scale, with its remarks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cqreg._laws import student_factor
from cqreg._linalg import weighted_quantile
from cqreg._types import Bools, Floats, Ints
from cqreg.bandwidth.base import Selection
from cqreg.censoring.table import tie_tolerance
from cqreg.estimators.identification import extrapolated
from cqreg.estimators.lattice import Lattice
from cqreg.estimators.records import Curves, Estimate
from cqreg.estimators.regression import Smoother
from cqreg.estimators.structure import Structure
from cqreg.exceptions import CensoringWarning, ConvergenceWarning, IdentificationWarning
from cqreg.formula.design import Block
from cqreg.formula.source import Prepared
from cqreg.models.fitters import Solved
from cqreg.results.bandwidths import width_text
from cqreg.results.records import BlockFit, LevelFit

#: A note for the summary, and the warning to raise with it, if any.
Remark = tuple[str, type[Warning] | None]

_MANY_FAILED = 0.1
_MANY_EXTRAPOLATED = 0.1
_MANY_AT_LIMIT = 0.85


def edge_note(name: str, selection: Selection) -> list[str]:
    if selection.edge is None:
        return []
    meaning = (
        "the data show little curvature"
        if selection.edge == "largest"
        else "a smaller one may fit better"
    )
    return [
        f"The bandwidth of {name} ({width_text(selection.value)}) is on the edge of its grid, "
        f"the {selection.edge} tried: {meaning}."
    ]


def _stretches(lattice: Lattice, absent: Bools, names: tuple[str, ...]) -> str:
    if len(names) > 1:
        return f"on {absent.mean():.0%} of the grid"
    x, edges = lattice.nodes[0], np.flatnonzero(np.diff(np.pad(absent, 1)))
    spans = [
        f"{x[max(a - 1, 0)]:.4g} to {x[min(b, len(x) - 1)]:.4g}" for a, b in edges.reshape(-1, 2)
    ]
    return f"for {names[0]} from {' and '.join(spans[:4])}{' and more' * (len(spans) > 4)}"


def _test_points(lattice: Lattice, x: Floats, weights: Floats) -> Floats:
    """Nine points among the rows `x`: quantiles of a curve's covariate, a net on a surface.

    They are rounded to about a hundredth of a cell, so that they give no row's value away.
    """
    shares = np.linspace(0.06, 0.94, 9) if len(x) == 1 else np.array([0.2, 0.5, 0.8])
    digits = np.ceil(2 - np.log10((lattice.high - lattice.low) / lattice.steps)).astype(int)
    axes = [
        np.unique(weighted_quantile(values, weights, shares).round(own))
        for values, own in zip(x, digits, strict=True)
    ]
    return np.array([mesh.ravel() for mesh in np.meshgrid(*axes, indexing="ij")])


def _carrier(structure: Structure, multiplier: Floats) -> Floats:
    """The combination of coefficients that is the mean coefficient of a multiplier."""
    parts, constant = structure.spanning(multiplier), structure.spanning(np.ones(len(multiplier)))
    if np.count_nonzero(parts) > 1 == np.count_nonzero(constant):
        parts[constant != 0] = 0.0  # as for center(dose)
    if np.count_nonzero(parts) > 1:
        return np.full(len(parts), np.nan)
    return np.divide(1.0, parts, out=parts, where=parts != 0)


@dataclass(frozen=True)
class Assembler:
    prepared: Prepared
    mirrored: bool
    resampled: bool
    #: Each row's cluster, under cluster resampling.
    groups: Ints | None

    def _oriented(self, estimate: Estimate) -> Estimate:
        if not self.mirrored:
            return estimate
        return replace(estimate.map(np.negative), extra=-estimate.extra[..., ::-1])

    def unidentified(self, levels: tuple[float, ...], why: str) -> LevelFit:
        """A level that is NaN throughout."""
        sample, blocks, curves = self.prepared.sample, [], []
        for smooth in sample.smooths:
            lattice, (axes, count) = (
                Lattice.covering(smooth.x, np.array([np.inf])),
                (len(smooth.x), len(smooth.by)),
            )
            nodes = len(lattice.kept)
            slope = np.full((nodes, count, axes), np.nan)
            curves.append(Curves(slope[..., 0], slope[..., 0], slope))
            points = _test_points(lattice, smooth.x, sample.weights)
            selection, nowhere = Selection(np.full(axes, np.nan)), np.zeros(nodes, bool)
            blocks.append(
                BlockFit(
                    lattice,
                    selection,
                    nowhere,
                    np.zeros(nodes),
                    points,
                    np.zeros((count, len(sample.linear))),
                    np.zeros(count),
                )
            )
        params = np.full(len(sample.linear), np.nan)
        return LevelFit(
            levels, Estimate(params, params, tuple(curves)), blocks=tuple(blocks), notes=(why,)
        )

    def level(
        self,
        levels: tuple[float, ...],
        solved: Solved,
        draws: Estimate | None,
        details: dict[str, Any],
    ) -> tuple[LevelFit, list[Remark]]:
        sample, estimate = self.prepared.sample, solved.solution.estimate
        remarks: list[Remark] = []
        if solved.censoring is not None:
            remarks += [(note, None) for note in solved.censoring.notes]
            remarks += (
                [(solved.censoring.doubt, CensoringWarning)] if solved.censoring.doubt else []
            )
        share = float(
            np.average(extrapolated(sample, solved.fit, solved.table), weights=sample.weights)
        )
        remarks += self._extrapolation(share)

        smoothers = getattr(getattr(solved.estimator, "regression", None), "smoothers", ())
        blocks = tuple(self._block(solved, smoother) for smoother in smoothers)
        for block, info in zip(self.prepared.design.blocks, blocks, strict=True):
            remarks += self._curve_remarks(block, info, levels)
        failed = 0
        if draws is not None and self.resampled:
            failed = int(
                np.isnan(np.hstack([a.reshape(len(a), -1) for a in draws.arrays()]))
                .all(axis=1)
                .sum()
            )
            remarks += self._draw_remarks(estimate, draws, failed)

        details = {**solved.details, **details}
        if "path" in details:
            if self.mirrored:
                details["grid"], details["path"] = 1 - details["grid"][::-1], -details["path"][::-1]
            details["path_end"] = details["grid"][0 if self.mirrored else -1]
        censoring = solved.censoring.label if solved.censoring else "none needed"
        fit = LevelFit(
            levels,
            self._oriented(estimate),
            None if draws is None else self._oriented(draws),
            blocks,
            "known limits" if sample.limits is not None else censoring,
            solved.objective,
            share,
            failed,
            tuple(dict.fromkeys(note for note, _ in remarks)),
            details,
        )
        return fit, remarks

    def _extrapolation(self, share: float) -> list[Remark]:
        if self.prepared.sample.limits is not None:
            note = f"The fit lies at the limit in {share:.0%} of the rows, so few rows bear on it."
            return [(note, IdentificationWarning)] if share >= _MANY_AT_LIMIT else []
        where = (
            "below the lowest limit of detection" if self.mirrored else "past the end of follow-up"
        )
        note = (
            f"The fitted quantile of {share:.0%} of the rows lies {where}, where the formula alone "
            f"determines it. A {'higher' if self.mirrored else 'lower'} level needs less of that."
        )
        return [(note, IdentificationWarning)] if share >= _MANY_EXTRAPOLATED else []

    def _block(self, solved: Solved, smoother: Smoother) -> BlockFit:
        sample, at, sign = self.prepared.sample, smoother.block, -1.0 if self.mirrored else 1.0
        smooth, solution = sample.smooths[at], solved.solution
        value, raw = (
            solution.estimate.curves[at].value,
            solution.details["uncentred"].curves[at].value,
        )
        known = ~np.isnan(solved.fit)
        weights = sample.weights[known]
        parts = (smoother.interpolation[: len(sample)] @ value).T * smooth.by
        return BlockFit(
            smoother.lattice,
            solved.selections[at],
            smoother.identified,
            solved.reach[at],
            _test_points(smoother.lattice, smooth.x[:, known], weights),
            np.array([_carrier(smoother.structure, by) for by in smooth.by]),
            sign * parts[:, known] @ weights / weights.sum(),
            solution.local[at],
            sign * (raw - value)[np.argmax(smoother.identified)],
            self._widening(smoother),
        )

    def _widening(self, smoother: Smoother) -> Floats | None:
        """A window's variance rests on its own clusters only, so it is noisier than the rest."""
        if self.groups is None:
            return None
        return student_factor(np.maximum(smoother.effective_clusters(self.groups) - 1, 1.0))

    def _curve_remarks(
        self, block: Block, info: BlockFit, levels: tuple[float, ...]
    ) -> list[Remark]:
        name = " and ".join(term.name for term in block.terms)
        remarks: list[Remark] = [(note, None) for note in edge_note(name, info.selection)]
        if not info.identified.all():
            where = _stretches(info.lattice, ~info.identified, block.variables)
            note = f"{name} is not identified {where}"
            if len(levels) > 1:
                short = [
                    q for q in levels if (info.reach < (1 - q if self.mirrored else q) - 1e-9).any()
                ]
                named = ", ".join(
                    f"{q:.4g}" for q in short or levels[:1] * self.mirrored or levels[-1:]
                )
                note += f", where the data do not reach the level{'s' * (len(short) > 1)} {named}"
            remarks.append(
                (f"{note}. It is NaN there, and centred on the rest.", IdentificationWarning)
            )
        return remarks

    def _draw_remarks(self, estimate: Estimate, draws: Estimate, failed: int) -> list[Remark]:
        sample, count = self.prepared.sample, len(draws.params)
        remarks: list[Remark] = []
        if failed > _MANY_FAILED * count:
            outcome = "are NaN" if failed > count / 2 else "leave them out, and may be too small"
            note = (
                f"{failed} of {count} replicates failed, as happens near the last identified level "
                f"or with rare categories. The standard errors {outcome}."
            )
            remarks.append((note, ConvergenceWarning))
        for block, own, curves in zip(
            self.prepared.design.blocks, draws.curves, estimate.curves, strict=True
        ):
            lost = np.isnan(own.debiased[:, ~np.isnan(curves.value[:, 0]), 0]).sum(axis=0) - failed
            if (shaky := lost > _MANY_FAILED * count).any():
                note = (
                    f"At {shaky.sum()} of the {len(shaky)} points of {block.terms[0].name}, "
                    "over a tenth of the replicates had no local fit. Intervals there may be too "
                    "narrow, or are NaN."
                )
                remarks.append((note, None))
        if failed < count:
            moved = np.nanmax(np.abs(draws.params - estimate.params), axis=0, initial=0)
            stuck = moved * np.abs(sample.linear).max(axis=1) <= 1e3 * tie_tolerance(
                sample.response
            )
            draws.params[:, stuck] = 0 * draws.params[:, stuck] + estimate.params[stuck]
            if stuck.any():
                names = ", ".join(np.array(self.prepared.design.names)[stuck])
                note = (
                    f"Every replicate gave the same {names}, because the response has ties. "
                    "There is no test of it."
                )
                remarks.append((note, None))
        return remarks

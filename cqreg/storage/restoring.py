"""A record from the parts that a file holds. The design's columns are built again, not stored."""

from dataclasses import replace

from cqreg.core.sample import Sample
from cqreg.core.scales import forward
from cqreg.core.workers import Workers
from cqreg.fitting.settings import Settings, Smoothing
from cqreg.formula.terms.design import stack
from cqreg.formula.terms.groupings import groupings_of, numeric_covariates, smooth_of
from cqreg.methods import METHODS
from cqreg.storage.records import Description, Record, Rows
from cqreg.storage.shapes import Plain

#: The attributes of `Sample` that a file holds as they are.
_AS_SAVED = ("limits", "covariates", "first_stages", "entry", "lower", "competing")


def _rows(description: Description, saved: dict[str, Plain]) -> Rows:
    design = description.design
    values = saved["values"]
    kind = description.response.response_kind
    count = description.nobs
    groupings = groupings_of(design, values)
    smooths = [smooth_of(block, values, count, groupings) for block in design.blocks]
    for at, pilot in enumerate(saved.get("sample.smooths", ())):
        smooths[at] = replace(smooths[at], x=forward(pilot["scales"], smooths[at].x), **pilot)
    numbers = saved.get("sample.numbers")
    if numbers is None:
        numbers = numeric_covariates(design, values, groupings, None)
    optional = {name: saved[f"sample.{name}"] for name in _AS_SAVED if f"sample.{name}" in saved}
    sample = Sample(
        -saved["response"] if kind.mirrored else saved["response"],
        saved["sample.event"],
        saved["sample.weights"],
        stack(design.terms, values, count),
        tuple(smooths),
        kind=kind,
        names=tuple(design.names),
        groupings=groupings,
        numbers=numbers,
        **optional,
    )
    return Rows(saved["index"], sample, values, saved.get("used"), saved.get("variables", {}))


def _settings(description: Description, saved: dict[str, Plain]) -> Settings:
    return Settings(
        METHODS[description.method],
        saved["options"],
        saved["censoring"],
        Smoothing(saved["smoothing.pilot"]),
        saved["solver"],
        saved["covariance"],
        Workers(),
        saved.get("shown_censoring"),
    )


def restored(
    description: Description, rows: Plain, settings: Plain = None, **rest: Plain
) -> Record:
    """`rows` and `settings` are as `schema` reads them: dicts by the path to each attribute."""
    return Record(
        description=description,
        rows=rows and _rows(description, rows),
        settings=settings and _settings(description, settings),
        **rest,
    )

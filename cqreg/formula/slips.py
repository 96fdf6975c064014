"""Responses that can be read, but whose parts contradict each other or their names."""

import re
from collections.abc import Iterator

import numpy as np

from cqreg.core.options import listed
from cqreg.exceptions import DataError
from cqreg.formula import values as read
from cqreg.formula.events import names_censoring
from cqreg.formula.observed import Observed, ResponseRows
from cqreg.formula.responses import Response

#: Names of flags that are true for a value below its limit of detection, as in NADA's ZincCen.
_NONDETECT = re.compile(
    r"(?!.*(un|not|non)_?cens)(.*cen|.*censored|.*non_?detect.*|.*not_?detect.*|.*below.*|"
    r"(.*_)?(nd|bdl|blq|bloq|lt_?lod))"
)
_STILL_AT_RISK = re.compile(r"censor|alive|lost|ltfu|no event|event.?free")
#: With fewer late entries than this, all may meet an exit by chance.
_FEWEST_ENTRIES = 5


def _on_flag_names(response: Response) -> Iterator[str]:
    event = response.event
    if event is None or not event.is_column or response.kind == "competing":
        return
    for name in event.columns:
        is_nondetect = response.kind == "left" and _NONDETECT.fullmatch(name.casefold())
        if names_censoring(name) or is_nondetect:
            meaning = "a value that was seen" if response.kind == "left" else "an event"
            yield (
                f"{name!r} is read as 1 for {meaning}, but its name says 1 for a censored row. If "
                f"so, write {event.code} == 0 in its place."
            )


def _on_causes(rows: ResponseRows) -> Iterator[str]:
    """Whatever is not named competes, so a slip in a name would pass in silence."""
    response = rows.response
    if response.kind != "competing":
        return
    codes = rows.status_codes()
    named = (*response.cause, *response.censored)
    competing = [code for code in codes if code not in named]
    if competing and (absent := [code for code in named if code not in codes]):
        yield (
            f"The status is never {listed(absent)}, so {listed(competing)} all count as competing "
            "causes. Check the codes in cause= and censored=."
        )
    elif at_risk := [code for code in competing if _STILL_AT_RISK.search(read.fold(code))]:
        yield (
            f"{listed(at_risk)} counts as a competing cause, after which the cause cannot occur. "
            f"If those rows are censored, write censored={[*response.censored, *at_risk]}."
        )


def _on_negative_durations(rows: ResponseRows, observed: Observed) -> Iterator[str]:
    response = rows.response
    is_time = response.kind not in ("plain", "fixed", "left") and "log" not in response.value.code
    if is_time and rows.outcomes["value"].evaluated.days and (observed.response < 0).any():
        yield (
            f"The duration {response.value.code} is negative in {(observed.response < 0).sum()} of "
            f"{len(observed.response)} rows. Subtract the start from the end, and check the dates."
        )


def _on_rows_that_continue(observed: Observed) -> Iterator[str]:
    """Late entries that begin where censored rows end are one person's follow-up, cut up."""
    if observed.entry is None:
        return
    entry = observed.entry
    ended = observed.event if observed.competing is None else observed.event | observed.competing
    late = entry > entry.min()
    follows = np.append(False, (entry[1:] == observed.response[:-1]) & ~ended[:-1])
    censored_exits = observed.response[~ended]
    meets = np.isin(entry, censored_exits)
    # Where times are coarse, events meet those exits as often, and only the order tells.
    by_chance = np.isin(observed.response[ended], censored_exits).mean()
    if late.sum() >= _FEWEST_ENTRIES and (
        follows[late].mean() > 0.5 or (meets[late].all() and by_chance < 0.5)
    ):
        yield (
            f"{(meets & late).sum()} rows enter just as a censored row ends, as if a person had "
            "several rows. The quantiles need covariates that stay fixed: time-varying ones give "
            "no valid fit. Keep one row a person, with the covariates at entry or at a landmark."
        )


def refuse_limits_of_censored_rows_only(response: Response, observed: Observed) -> None:
    """A known limit holds for every row, whether or not the row reaches it."""
    if observed.limits is None:
        return
    for limit, role in zip(observed.limits, ("lower", "upper"), strict=True):
        is_finite = np.isfinite(limit)
        if 1 < is_finite.sum() < len(limit) and (observed.response == limit)[is_finite].all():
            code = response.parts[role].code
            side = ', type="left"' if role == "lower" else ""
            raise DataError(
                f"The limit {code} is finite only in the {is_finite.sum()} rows that lie at it. "
                "Censored() needs the limit of the other rows too. If that is unknown, write "
                f"Surv({response.value.code}, {response.value.code} != {code}{side})."
            )


def slips(rows: ResponseRows, observed: Observed) -> list[str]:
    """What to warn of."""
    return [
        *_on_flag_names(rows.response),
        *_on_causes(rows),
        *_on_negative_durations(rows, observed),
        *_on_rows_that_continue(observed),
    ]

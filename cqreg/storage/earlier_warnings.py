"""The warnings of results that were saved before warnings were, found among their notes."""

import re

from cqreg.storage.shapes import Plain

#: How those releases worded a warning that names the NaN or extrapolated parts of a fit ...
_ON_BLANKS = re.compile(
    r"not identified|the search failed|formula alone determines it|lies at the limit in"
    r"|only where all are identified|identified on different stretches"
)
#: ... and one that puts its numbers in doubt.
_ON_NUMBERS = re.compile(
    r"^(Tiny early risk sets|No row with|In effect, fewer|With only \S+ rows per|No row is censored"
    r"|The censoring model (biases|or the formula)|The instruments of|Missing values removed)"
    r"|times depend on the covariates|which did not converge|replicates failed|takes two values"
    r"|rows that have a time|its name says 1 for a censored"
)


def with_warnings(result: Plain) -> Plain:
    """The plain data of a result, with the names that earlier files lack."""
    model = result["model"]
    if "warnings" in model:
        return result
    model["warnings"] = [note for note in model["notes"] if _ON_NUMBERS.search(note)]
    for fit in result["fits"]:
        fit["warnings"] = [
            {"text": note, "terms": None if _ON_NUMBERS.search(note) else []}
            for note in fit["notes"]
            if _ON_NUMBERS.search(note) or _ON_BLANKS.search(note)
        ]
    return result

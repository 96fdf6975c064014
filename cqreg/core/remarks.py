"""What a fit says about itself."""

from typing import NamedTuple


class Remark(NamedTuple):
    """A note for the summary, and the warning to raise with it, if any."""

    note: str
    category: type[Warning] | None = None
    #: The coefficients and curves that it puts in doubt; None for all of them.
    terms: tuple[str, ...] | None = None


class Caution(NamedTuple):
    """A warning as a result keeps it."""

    text: str
    #: As in `Remark`.
    terms: tuple[str, ...] | None = None

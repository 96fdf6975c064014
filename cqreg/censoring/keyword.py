"""From the keyword `censoring` to its model."""

from collections.abc import Callable
from typing import Literal

from cqreg.censoring.base import CensoringModel
from cqreg.censoring.beran import Beran
from cqreg.censoring.cox import Cox
from cqreg.censoring.fitters.model import Fitter, Lifelines
from cqreg.censoring.fitters.training import is_from_lifelines
from cqreg.censoring.kaplan_meier import KaplanMeier
from cqreg.censoring.parametric import Parametric
from cqreg.core.options import choice

Censoring = Literal["cox", "km", "beran"] | CensoringModel | Fitter

_BY_NAME: dict[str, Callable[[], CensoringModel]] = {"cox": Cox, "km": KaplanMeier, "beran": Beran}


def censoring_model(censoring: str | CensoringModel | Fitter) -> CensoringModel:
    if isinstance(censoring, CensoringModel):
        return censoring
    if isinstance(censoring, type) and censoring in _BY_NAME.values():
        return censoring()
    kind = censoring if isinstance(censoring, type) else type(censoring)
    if any(map(is_from_lifelines, kind.__mro__)):
        return Lifelines(censoring)
    return _BY_NAME[choice("censoring", censoring, _BY_NAME)]()


def require_outcome(model: CensoringModel, outcome: str, subject: str) -> None:
    """`outcome` is the name of a kind of outcome, and `subject` what a message calls it."""
    if outcome not in model.outcomes:
        kinds = [
            kind.__name__ for kind in (Cox, KaplanMeier, Parametric) if outcome in kind.outcomes
        ]
        raise ValueError(
            f"{type(model).__name__} does not model {subject}. Leave censoring= out, or use "
            f"cqreg.censoring's {' or '.join(kinds)}."
        )

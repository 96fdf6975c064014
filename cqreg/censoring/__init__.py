"""Models of the censoring times, for the `censoring` keyword of `fit`."""

from cqreg.censoring.beran import Beran
from cqreg.censoring.cox import Cox
from cqreg.censoring.fitters.model import Lifelines
from cqreg.censoring.kaplan_meier import KaplanMeier
from cqreg.censoring.parametric import Parametric

__all__ = ["Beran", "Cox", "KaplanMeier", "Lifelines", "Parametric"]

"""A fit's warnings, as its tables repeat them; and the errors for what a fit lacks."""

from collections.abc import Callable, Iterable, Sequence

from cqreg.core.text import levels_text
from cqreg.exceptions import NotIdentifiedError
from cqreg.fitting.records import LevelFit
from cqreg.storage.records import Description


def by_level(fits: Sequence[LevelFit], texts: Callable[[LevelFit], Iterable[str]]) -> list[str]:
    """Each text once, with its levels unless it holds at all that were fitted."""
    levels: dict[str, list[float]] = {}
    for fit in fits:
        for text in texts(fit):
            levels.setdefault(text, []).extend(fit.levels)
    fitted = [level for fit in fits if fit.identified for level in fit.levels]
    return [
        text if where == fitted or text.startswith("Level") else f"At {levels_text(where)}: {text}"
        for text, where in levels.items()
    ]


def warnings_of(description: Description, fits: Sequence[LevelFit]) -> list[str]:
    of_levels = by_level(fits, lambda fit: (caution.text for caution in fit.cautions))
    return [*description.warnings, *of_levels]


def warnings_at_all_levels(description: Description, fits: Sequence[LevelFit]) -> list[str]:
    """Those that bear on a whole distribution, and not just on some terms at a fitted level."""
    texts = by_level(fits, lambda fit: (text for text, terms in fit.cautions if terms is None))
    return [*description.warnings, *texts]


def as_notes(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {text}" for text in warnings]


def require_draws(description: Description) -> None:
    if description.cov_type == "none":
        raise ValueError('Tests need standard errors. Fit again without cov_type="none".')


def require_identified(fit: LevelFit) -> None:
    if not fit.identified:
        raise NotIdentifiedError(" ".join(fit.notes))

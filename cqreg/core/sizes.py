"""The most that one call may ask for. A larger request is refused before any work."""

MOST_LEVELS = 1_000
MOST_TIMES = 10_000
#: The values of a variable that `standardize` compares, times its subgroups.
MOST_POPULATIONS = 100
MOST_REPLICATES = 100_000
#: The rows times the times in a table of single rows' survival.
MOST_CELLS = 100_000_000
#: The numbers that the draws of one fit may hold (2 GB).
MOST_DRAWN_VALUES = 250_000_000


def require_at_most(most: int, count: int, what: str, fix: str) -> None:
    if count > most:
        raise ValueError(f"{count:,} {what} are more than the limit of {most:,}. {fix}")

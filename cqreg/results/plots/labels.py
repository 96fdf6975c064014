"""Formula code as a reader would say it."""

import re
from collections.abc import Sequence

import pandas as pd

from cqreg.formula.data.frames import column
from cqreg.formula.terms.groupings import level_text, plain_name
from cqreg.results.curves.named import NamedCurve
from cqreg.results.scales import response_scale
from cqreg.storage.records import Description


def readable(code: str) -> str:
    """`C(stage)[T.2]` is "stage = 2", and `np.log(bili)` is "log(bili)"."""
    parts = []
    for part in re.split(r":(?![^\[(]*[\])])", code):
        match = re.fullmatch(r"(.+?)\[(T\.)?(.*)\]", part)
        is_level = match and (match[2] or match[1].startswith("C(") or not match[3].isdigit())
        parts.append(
            f"{plain_name(match[1])} = {match[3]}" if match and is_level else plain_name(part)
        )
    return re.sub(r"\b(np|numpy)\.", "", " \u00d7 ".join(parts))


def time_name(description: Description, undone: bool) -> str:
    """The response's name; if its logarithm is `undone`, that of what was logged."""
    response = description.response
    if response.label and response.value.code in ("endog", "endog_"):
        return response.label
    if response.end is not None:
        return f"{response.logarithm}(time)" if response.logarithm and not undone else "time"
    return readable(response.logged(description.design.scope)[0] if undone else response.value.code)


def effect_label(description: Description, on_time: bool) -> str:
    if not on_time:
        return f"effect on {time_name(description, False)}"
    shift = response_scale(description, "time", pd.DataFrame(), None).added
    return f"ratio of {time_name(description, True)} + {shift:g}" if shift else "time ratio"


def curve_title(curve: NamedCurve) -> str:
    """Nothing for a plain curve; else its group, or whose effect it is."""
    if not curve.multipliers:
        return ""
    subject = readable(curve.multipliers[0] + curve.name.removeprefix(curve.term))
    return subject if curve.is_quantile else f"effect of {subject}"


def row_labels(frame: pd.DataFrame, variables: Sequence[str]) -> list[str]:
    """The index if it is text; else the variables in which the rows differ."""
    if all(isinstance(label, str) for label in frame.index):
        return list(frame.index)
    columns = {name: column(frame, name) for name in variables}
    varying = {name: values for name, values in columns.items() if values.nunique() > 1}
    return [
        ", ".join(f"{name} = {level_text(values.iloc[row])}" for name, values in varying.items())
        for row in range(len(frame))
    ]

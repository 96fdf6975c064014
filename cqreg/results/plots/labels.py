"""Formula code as a reader would say it."""

import ast
import re

from cqreg.formula.expressions import syntax_tree
from cqreg.formula.groupings import plain_name
from cqreg.formula.parsing import Response
from cqreg.results.curves import Curve


def readable(code: str) -> str:
    """`C(stage)[T.2]` is "stage = 2", and `np.log(bili)` is "log(bili)"."""
    parts = []
    for part in re.split(r":(?![^\[(]*[\])])", code):
        found = re.fullmatch(r"(.+?)\[(T\.)?(.*)\]", part)
        is_level = found and (found[2] or found[1].startswith("C(") or not found[3].isdigit())
        parts.append(
            f"{plain_name(found[1])} = {found[3]}" if found and is_level else plain_name(part)
        )
    return re.sub(r"\b(np|numpy)\.", "", " \u00d7 ".join(parts))


def time_name(response: Response, undone: bool) -> str:
    """The response's name; if its logarithm is `undone`, that of what was logged."""
    if response.label and response.value.code in ("endog", "endog_"):
        return response.label
    tree = syntax_tree(response.value.code)
    if undone and isinstance(tree, ast.Call) and tree.args:
        return readable(ast.unparse(tree.args[0]))
    return readable(response.value.code)


def curve_title(curve: Curve) -> str:
    """Nothing for a plain curve; else its group, or whose effect it is."""
    if not curve.multipliers:
        return ""
    subject = readable(curve.multipliers[0] + curve.name.removeprefix(curve.term))
    return subject if curve.is_quantile else f"effect of {subject}"

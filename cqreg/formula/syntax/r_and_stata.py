"""What R's and Stata's formula functions are called here."""

import ast

import numpy as np

from cqreg.exceptions import FormulaError

#: Keeps the advice on poly() short.
_MOST_POWERS = 20


def translated(call: ast.Call) -> str:
    """Advice on a function that does not exist, or nothing if none is known to be right."""
    name = ast.unparse(call.func)
    given = [ast.unparse(argument) for argument in call.args]
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    x = (given or ["x"])[0]
    second = next(iter(given[1:]), None)
    if isinstance(getattr(np, name, None), np.ufunc):
        return f"Write np.{ast.unparse(call)}."
    match name:
        case "factor" | "as.factor" | "as_factor" | "ordered":
            return f"Write C({x})."
        case "relevel":
            return f"Write C({x}, Treatment({keywords.get('ref', second)}))."
        case "strata":
            terms = " + ".join(f"C({code})" for code in given)
            return f"A quantile has no baseline hazard to stratify. Write {terms}."
        case "cluster" | "frailty":
            return f'Leave it out, and fit with cov_type="cluster", cov_kwds={{"groups": "{x}"}}.'
        case "offset":
            return f"Subtract it from the response and its limits, as in Surv(y - {x}, event)."
        case "poly":
            degree = keywords.get("degree", second or "1")
            powers = range(2, min(int(degree), _MOST_POWERS) + 1) if degree.isdigit() else [2]
            return f"Write {' + '.join([x, *(f'I({x}**{power})' for power in powers)])}."
        case "ns" | "rcs":
            df = keywords.get("df", second or "4") if name == "ns" else f"{second or 5} - 1"
            return f"Write cr({x}, df={df}, constraints='center')."
        case "pspline" | "lo":
            return f"Write s({x})."
        case "ifelse":
            return f"Write np.where({', '.join(given)})."
        case "pmin" | "pmax":
            return f"Write np.{name[1:]}imum({', '.join(given)})."
    return ""


def check_reference(call: ast.Call) -> None:
    """Refuse R's ref= in `C()`, and say what to write."""
    for keyword in call.keywords:
        if keyword.arg in ("ref", "reference", "base") and call.args:
            raise FormulaError(
                f"C() has no argument {keyword.arg!r}. Write "
                f"C({ast.unparse(call.args[0])}, Treatment({ast.unparse(keyword.value)}))."
            )

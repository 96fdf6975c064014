"""The named groups of rows that a formula's factors make."""

import ast
import itertools

import numpy as np
import pandas as pd

from cqreg.core.sample import Grouping, Smooth, group_coding, rank_rows
from cqreg.core.types import Floats
from cqreg.formula.syntax.rewriting import syntax_tree
from cqreg.formula.terms.design import Block, Design, Values, stack


def plain_name(code: str) -> str:
    """A factor as a reader calls it: `C(stage, Sum)` is `stage`, and `Q("odd name")` is that."""
    tree = syntax_tree(code) if code.startswith(("C(", "Q(")) else None
    if not isinstance(tree, ast.Call) or not isinstance(tree.func, ast.Name) or not tree.args:
        return code
    inner = tree.args[0]
    return str(inner.value) if isinstance(inner, ast.Constant) else plain_name(ast.unparse(inner))


def level_text(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def factor_grouping(design: Design, code: str, values: Values) -> Grouping | None:
    """The levels of a categorical factor, or the two values of a number that takes two."""
    levels = design.factors[code].levels
    factor_values = values[code]
    name = plain_name(code)
    if levels is not None:
        call = _categorical_call(code)
        inner = ast.unparse(call.args[0]) if call else code
        return Grouping(
            (code,),
            tuple(f"{name} = {level_text(level)}" for level in levels),
            factor_values,
            tuple(f"C({inner}, Treatment({level!r}))" for level in levels),
        )
    low = factor_values.min()
    high = factor_values.max()
    if (
        len(factor_values) > 1
        or low == high
        or not ((factor_values == low) | (factor_values == high)).all()
    ):
        return None
    labels = (f"{name} = {low:g}", f"{name} = {high:g}")
    return Grouping((code,), labels, (factor_values[0] == high).astype(np.int64))


def _categorical_call(code: str) -> ast.Call | None:
    tree = syntax_tree(code) if code.startswith("C(") else None
    return tree if isinstance(tree, ast.Call) and tree.args else None


def crossed(parts: list[Grouping]) -> Grouping:
    """The combinations that occur."""
    codes = rank_rows([part.codes for part in parts])
    members = np.unique(codes, return_index=True)[1]
    labels = tuple(", ".join(part.labels[part.codes[row]] for part in parts) for row in members)
    return Grouping(tuple(itertools.chain(*(part.factors for part in parts))), labels, codes)


def groupings_of(design: Design, values: Values) -> tuple[Grouping, ...]:
    """Each factor's groups, and then each interaction's."""
    by_factor = {code: factor_grouping(design, code, values) for code in design.factors}
    single = {code: grouping for code, grouping in by_factor.items() if grouping}
    products = dict.fromkeys(part.factors for term in design.terms for part in term.products)
    joint = [codes for codes in products if len(codes) > 1 and set(codes) <= set(single)]
    return (*single.values(), *(crossed([single[code] for code in codes]) for codes in joint))


def smooth_of(block: Block, values: Values, n: int, groupings: tuple[Grouping, ...]) -> Smooth:
    by = stack(block.terms, values, n)
    name = " and ".join(term.name for term in block.terms)
    to_groups = group_coding(by)
    multipliers = {code for term in block.terms for part in term.products for code in part.factors}
    by_groupings = [
        grouping
        for grouping in groupings
        if len(grouping.factors) == 1 and grouping.factors[0] in multipliers
    ]

    def label(indicator: Floats) -> str:
        row = indicator.argmax()
        group = ", ".join(grouping.labels[grouping.codes[row]] for grouping in by_groupings)
        return " for ".join(filter(None, [name, group]))

    labels = [name] * len(by) if to_groups is None else map(label, to_groups @ by)
    return Smooth(
        block.covariates(values),
        by,
        block.kernel,
        block.points,
        to_groups,
        name,
        block.variables,
        tuple(labels),
        block.scale,
    )


def numeric_covariates(
    design: Design, values: Values, groupings: tuple[Grouping, ...], rows: pd.DataFrame | None
) -> dict[str, Floats]:
    """The numbers behind the other factors: `age` for `bs(age)`, if `rows` holds it."""
    grouped = {code for grouping in groupings for code in grouping.factors}
    numbers = {}
    for code, factor in design.factors.items():
        names = list(factor.expression.columns)
        factor_values = values[code]
        if code in grouped or not np.ptp(factor_values):
            continue
        if rows is not None and len(names) == 1 and not factor.expression.is_column:
            column = rows[names[0]]
            if column.dtype.kind in "fiu":
                raw = column.to_numpy(float, na_value=np.nan)
                if np.isfinite(raw).all():
                    numbers[names[0]] = raw
                    continue
        if len(factor_values) == 1:
            numbers[plain_name(code)] = factor_values[0]
    return numbers

"""The parts of a printed summary, and their layout as text and as HTML."""

import html
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._input.columns.column import Array, Floats
from ..._model.statistics import AnyResult
from .fit_statistics import model_test, pseudo_r_squared

MOST_CELLS, _CELLS_AT_EACH_END = 40, 5
_HEADER = ("", "Estimate", "Std. Error", "z value", "Pr(>|z|)", "")
_MARKS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_TITLE = "Logistic regression"


class Summary(str):
    """Text that a notebook shows as tables."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Parts(NamedTuple):
    facts: list[tuple[str, str]]
    rows: list[tuple[str, ...]]
    statistics: list[tuple[str, str]]
    notes: list[str]


def _p_value(p: float) -> str:
    if math.isnan(p):
        return "NaN"
    if p < 2e-16:
        return "<2e-16"
    return f"{p:.1e}" if p < 1e-4 else f"{p:.4f}"


def count_text(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else f"{value:,.2f}"


def _aligned(values: Floats, errors: Floats) -> str:
    """One format for both columns, with three digits of the smallest error, if the sizes allow it."""
    known = np.isfinite(errors) & (errors > 0)
    if not known.any():
        return ".5g"
    decimals = max(4, 2 - math.floor(math.log10(errors[known].min())))
    return f".{decimals}f" if decimals <= 8 and np.abs(values[known]).max() < 1e7 else ".4e"


def coefficient_rows(
    result: AnyResult, describe: Callable[[Array], tuple[Sequence[str], Sequence[str]]]
) -> list[tuple[str, ...]]:
    """`describe` gives some coefficients' labels, and why each was dropped if it was."""
    cells, count = result._estimate.cells, result.df[0]
    shown = np.arange(count)
    if cells > MOST_CELLS:
        shown = np.delete(shown, slice(_CELLS_AT_EACH_END, cells - _CELLS_AT_EACH_END))
    b, se, z, p = (
        np.asarray(values)[shown]
        for values in (result.coefficients, result.std_errors, result.z_values, result.p_values)
    )
    labels, reasons = describe(shown)
    form = _aligned(b, se)
    rows: list[tuple[str, ...]] = []
    for k, label in enumerate(labels):
        if k == _CELLS_AT_EACH_END and cells > MOST_CELLS:
            rows.append((f"... {cells - 2 * _CELLS_AT_EACH_END:,} more cells", "", "", "", "", ""))
        if np.isfinite(b[k]) and not result._estimate.has_errors:
            rows.append((label, format(b[k], form), "", "", "", ""))
        elif np.isfinite(b[k]):
            mark = next((mark for limit, mark in _MARKS if p[k] < limit), "")
            rows.append((label, format(b[k], form), format(se[k], form), f"{z[k]:.2f}", _p_value(p[k]), mark))
        elif np.isnan(b[k]):
            rows.append((label, "Dropped", reasons[k], "", "", ""))
        else:
            rows.append((label, "+Inf" if b[k] > 0 else "-Inf", "Separated", "", "", ""))
    return rows


def fit_statistics(result: AnyResult, by_likelihood: bool, assumption: str) -> list[tuple[str, str]]:
    """The test of the whole model is `by_likelihood` or Wald's. `assumption` qualifies the criteria."""
    chisq, df, p_value = model_test(result, by_likelihood)
    null_df = result.df[1] + max(result.rank - int(result._model.part.has_constant), 0)
    lines = [
        ("Null deviance", f"{result.null_deviance:,.2f} on {count_text(null_df)} degrees of freedom"),
        ("Residual deviance", f"{result.deviance:,.2f} on {count_text(result.df[1])} degrees of freedom"),
    ]
    if df and by_likelihood:
        lines.append(("Likelihood ratio", f"{chisq:,.2f} on {df:,} df, p-value {_p_value(p_value)}"))
    elif math.isfinite(result.f_statistic[0]):
        lines.append(
            (
                "Wald F",
                f"{result.f_statistic[0]:,.2f} on {df:,} and {count_text(result.df[1])} df, p-value "
                f"{_p_value(result.f_p_value)}",
            )
        )
    mcfadden, _, nagelkerke = pseudo_r_squared(result)
    lines.append(("Pseudo R-squared", f"{mcfadden:.4f} (McFadden), {nagelkerke:.4f} (Nagelkerke)"))
    lines.append(("AIC, BIC", f"{result.aic:,.2f}, {result.bic:,.2f}{assumption}"))
    if result._estimate.has_errors:
        lines.append(("Condition number", f"{result.condition_number:.5g}"))
    state = "converged" if result.converged else "NOT CONVERGED"
    lines.append(("Iterations", f"{result.iterations:,} ({state})"))
    return lines


def _as_text(parts: Parts) -> str:
    def pairs(items: list[tuple[str, str]]) -> list[str]:
        width = max(len(name) for name, _ in items) + 1
        return [f"{name + ':':<{width}} {text}" for name, text in items]

    rows = [_HEADER, *((" ".join(label.splitlines()), *rest) for label, *rest in parts.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join([label.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]) + f" {mark}"
        for label, *numbers, mark in rows
    ]
    legend = "   ".join(f"{mark} p < {limit}" for limit, mark in _MARKS)
    sections = [[_TITLE, *pairs(parts.facts)], [*table, "---", legend], pairs(parts.statistics), parts.notes]
    return "\n\n".join("\n".join(line.rstrip() for line in section) for section in sections if section)


def _escaped(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")  # a notebook reads a pair of dollars as mathematics


def _as_html(parts: Parts) -> str:
    def row(cells: tuple[str, ...], tag: str, sides: str) -> str:
        aligned = zip(cells, ({"l": "left", "r": "right"}[side] for side in sides), strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>' for cell, side in aligned)
            + "</tr>"
        )

    def table(rows: Sequence[tuple[str, ...]], sides: str, head: str = "") -> str:
        return f"<table>{head}<tbody>{''.join(row(each, 'td', sides) for each in rows)}</tbody></table>"

    coefficients = table(parts.rows, "lrrrrl", f"<thead>{row(_HEADER, 'th', 'lrrrrl')}</thead>")
    notes = "".join(f"<p>{_escaped(note)}</p>" for note in parts.notes)
    tables = table(parts.facts, "ll") + coefficients + table(parts.statistics, "ll")
    return f"<div><p><strong>{_TITLE}</strong></p>{tables}{notes}</div>"


def laid_out(parts: Parts) -> Summary:
    summary = Summary(_as_text(parts))
    summary._html = _as_html(parts)
    return summary

"""The printed summary of a formula fit, as text and as HTML."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._columns.column import Floats, level_text
from .._errors import counted, listing
from .._model.model import Model
from .._model.statistics import AnyResult
from .omissions import about_columns, about_rows, dropped_columns
from .tables import has_likelihood_ratio, model_test

_MOST_CELLS, _CELLS_AT_EACH_END = 40, 5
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


class _Parts(NamedTuple):
    facts: list[tuple[str, str]]
    rows: list[tuple[str, ...]]
    statistics: list[tuple[str, str]]
    notes: list[str]


def _p_value(p: float) -> str:
    return "NaN" if math.isnan(p) else "<2e-16" if p < 2e-16 else f"{p:.1e}" if p < 1e-4 else f"{p:.4f}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else f"{value:,.2f}"


def _aligned(values: Floats, errors: Floats) -> str:
    """One format for both columns, with three digits of the smallest error, if the sizes allow it."""
    known = np.isfinite(errors) & (errors > 0)
    if not known.any():
        return ".5g"
    decimals = max(4, 2 - math.floor(math.log10(errors[known].min())))
    return f".{decimals}f" if decimals <= 8 and np.abs(values[known]).max() < 1e7 else ".4e"


def _coefficient_rows(model: Model, result: AnyResult) -> list[tuple[str, ...]]:
    cells, count = model.design.cells, result.df[0]
    shown = np.arange(count)
    if cells > _MOST_CELLS:
        shown = np.delete(shown, slice(_CELLS_AT_EACH_END, cells - _CELLS_AT_EACH_END))
    b, se, z, p = (
        np.asarray(values)[shown]
        for values in (result.coefficients, result.std_errors, result.z_values, result.p_values)
    )
    form, rows, reasons = _aligned(b, se), [], dropped_columns(model)[shown]
    for k, label in enumerate(model.labels[shown]):
        if k == _CELLS_AT_EACH_END and cells > _MOST_CELLS:
            rows.append((f"... {cells - 2 * _CELLS_AT_EACH_END:,} more cells", *[""] * 5))
        if np.isfinite(b[k]):
            mark = next((mark for limit, mark in _MARKS if p[k] < limit), "")
            rows.append((label, format(b[k], form), format(se[k], form), f"{z[k]:.2f}", _p_value(p[k]), mark))
        else:
            rows.append(
                (
                    label,
                    *(("Dropped", reasons[k]) if np.isnan(b[k]) else ("+Inf" if b[k] > 0 else "-Inf", "Separated")),
                    "",
                    "",
                    "",
                )
            )
    return rows


def _facts(model: Model, result: AnyResult) -> list[tuple[str, str]]:
    options, response = model.specification, model.design.response
    rows = f"{result.n_valid:,} used, {result.n_missing:,} missing"
    if model.n_separated:
        rows += f", {model.n_separated:,} set aside"
    if result.n_obs != result.n_valid:
        rows += f"; {_number(result.n_obs)} observations"
    if response is None:
        event = "the first column of cbind()"
    else:
        event = f"{model.response_label} " + (
            "> 0" if response.fractions else f"= {level_text(response.event)} (against {level_text(response.other)})"
        )
    ways, effects = zip(options.cluster_names, model.cluster_counts, strict=True), model.fixed_effects
    errors = {
        "none": "not computed",
        "robust": "robust (sandwich)",
        "cluster": "clustered by " + " and ".join(f"{name} ({counted(count, 'cluster')})" for name, count in ways),
    }
    facts = {
        "Formula": " ".join(model.text.split()),
        "Event": event,
        "Rows": rows,
        "Selection": model.options["row_selection"],
        "Weights": f"{options.fweights} (frequency)"
        if options.fweights
        else options.pweights and f"{options.pweights} (sampling)",
        "Errors": errors.get(options.errors),
        "Penalty": "Firth's" if options.firth else options.l2 and f"l2 = {options.l2:g}",
        "Absorbed": effects
        and ", ".join(
            f"{label} ({counted(len(factor), 'level')})"
            for label, factor in zip(effects.labels, effects.factors, strict=True)
        ),
        "Correction": options.bias_correction and "analytical, for the bias from the absorbed effects",
        "Likelihood": model.encoder.formula.strata and "conditional on each stratum's number of events",
        "Cube": model.design.cells
        and f"{model.design.formula.term_label(model.design.cube)} ({counted(model.design.cells, 'cell')})",
    }
    return [(name, str(text)) for name, text in facts.items() if text]


def _assumption(model: Model) -> str:
    if model.specification.pweights:
        return " (as if the weights were frequencies; compare terms with wald_tests)"
    return " (as if the rows were independent; compare terms with wald_tests)" * bool(model.n_clusters)


def _statistics(model: Model, result: AnyResult) -> list[tuple[str, str]]:
    chisq, df, p_value = model_test(model, result)
    null_df = result.df[1] + max(result.rank - model.has_constant, 0)
    lines = [
        ("Null deviance", f"{result.null_deviance:,.2f} on {_number(null_df)} degrees of freedom"),
        ("Residual deviance", f"{result.deviance:,.2f} on {_number(result.df[1])} degrees of freedom"),
    ]
    if df and has_likelihood_ratio(model):
        lines.append(("Likelihood ratio", f"{chisq:,.2f} on {df:,} df, p-value {_p_value(p_value)}"))
    elif math.isfinite(result.f_statistic[0]):
        lines.append(
            (
                "Wald F",
                f"{result.f_statistic[0]:,.2f} on {df:,} and {_number(result.df[1])} df, p-value "
                f"{_p_value(result.f_p_value)}",
            )
        )
    state = "converged" if result.converged else "NOT CONVERGED"
    return [
        *lines,
        ("AIC, BIC", f"{result.aic:,.2f}, {result.bic:,.2f}" + _assumption(model)),
        *[("Condition number", f"{result.condition_number:.5g}")] * model.estimate.has_errors,
        ("Iterations", f"{result.iterations:,} ({state})"),
    ]


def _notes(model: Model, result: AnyResult) -> list[str]:
    design, estimate, notes = model.design, model.estimate, []
    if not result.converged:
        notes.append("The fit did not converge, so these are not the maximum-likelihood estimates.")
    if estimate.separated_rows and not estimate.separated.any():
        notes.append("Separation: some absorbed effects have no finite estimate.")
    elif estimate.separated_rows:
        notes.append(
            f"Separation: {counted(int(estimate.separated.sum()), 'coefficient')} with no finite estimate. "
            f"For finite ones, use {'l2' if design.formula.groupings() else 'firth=True'}."
        )
    notes += [*about_rows(model), *about_columns(model)]
    if dates := [variable.label for variable in design.variables.values() if variable.kind == "date"]:
        notes.append(f"In days since 1970-01-01: {listing(dates)}.")
    if design.cells and 0 < model.n_clusters <= result.rank:
        notes.append("The clusters are too few for the cells' own errors, which are too small.")
    if design.cells > _MOST_CELLS:
        notes.append("All the cells are in coefficients and count_df.")
    if model.anova is not None:
        notes.append(
            f"Terms were selected in {counted(len(model.anova) - 1, 'step')} (see anova); "
            "the p-values do not allow for that."
        )
        control = model.specification.variable_selection
        if control and control.method == "forward" and not control.scope:
            notes.append("No term could enter, since there was no scope. Give one, such as scope='~ .'.")
    return notes


def _as_text(parts: _Parts) -> str:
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


def _as_html(parts: _Parts) -> str:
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


def summarise(model: Model, result: AnyResult) -> Summary:
    parts = _Parts(
        _facts(model, result), _coefficient_rows(model, result), _statistics(model, result), _notes(model, result)
    )
    summary = Summary(_as_text(parts))
    summary._html = _as_html(parts)
    return summary

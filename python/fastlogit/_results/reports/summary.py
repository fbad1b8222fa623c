"""What the summary of a formula fit says."""

from ..._errors import counted, listing
from ..._input.columns.column import level_text
from ..._model.model import Model
from ..._model.omissions import about_columns, about_rows, dropped_columns
from ..._model.sandwich import covariance_caveats
from ..._model.statistics import AnyResult
from .fit_statistics import is_tested_by_deviance
from .layout import MOST_CELLS, Parts, Summary, coefficient_rows, count_text, fit_statistics, laid_out


def _facts(model: Model, result: AnyResult) -> list[tuple[str, str]]:
    options, response = model.specification, model.design.response
    rows = f"{result.n_valid:,} used, {result.n_missing:,} missing"
    if model.n_separated:
        rows += f", {model.n_separated:,} set aside"
    if result.n_obs != result.n_valid:
        rows += f"; {count_text(result.n_obs)} observations"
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
        **{f"HC{k}": f"robust (HC{k})" for k in range(4)},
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
        "Penalty": "Firth's"
        if options.firth
        else model.options.get("path")
        or ", ".join(f"{name} = {size:g}" for name, size in (("l1", options.l1), ("l2", options.l2)) if size),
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
    notes += covariance_caveats(estimate, model.n_clusters)
    if design.cells and 0 < model.n_clusters <= result.rank:
        notes.append("The clusters are too few for the cells' own errors, which are too small.")
    if design.cells > MOST_CELLS:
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


def summarise(model: Model, result: AnyResult) -> Summary:
    rows = coefficient_rows(result, lambda shown: (model.labels[shown], dropped_columns(model)[shown].tolist()))
    statistics = fit_statistics(result, is_tested_by_deviance(model.specification.asked(), result), _assumption(model))
    return laid_out(Parts(_facts(model, result), rows, statistics, _notes(model, result)))

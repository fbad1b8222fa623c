"""What the summary of a fit of arrays says."""

from ..._errors import counted
from ..._model.array_model import ArrayModel
from ..._model.sandwich import covariance_caveats
from ..._model.statistics import AnyResult
from .fit_statistics import is_tested_by_deviance
from .layout import Parts, Summary, coefficient_rows, count_text, fit_statistics, laid_out

_PENALTIES = {"firth": "Firth's", "l1": "l1", "l2": "l2"}


def _errors(model: ArrayModel) -> str:
    """Or "" for the usual ones."""
    if model.clusters:
        return f"clustered ({counted(model.clusters, 'cluster')})"
    kinds = (each.split("'")[1] for each in model.asked if each.startswith("cov_type"))
    kind = next(kinds, "robust" if model.sampling_weights else "model")
    return {"model": "", "none": "not computed", "robust": "robust (sandwich)"}.get(kind, f"robust ({kind})")


def summarise(model: ArrayModel, result: AnyResult) -> Summary:
    names, errors, effects = model.names(len(result._estimate.estimated)), _errors(model), model.fixed_effects
    rows = f"{result.n_valid:,} used" + f", {model.n_separated:,} set aside" * bool(model.n_separated)
    facts = {
        "Rows": rows + f"; {count_text(result.n_obs)} observations" * (result.n_obs != result.n_valid),
        "Errors": errors,
        "Penalty": " and ".join(text for option, text in _PENALTIES.items() if option in model.asked),
        "Absorbed": ", ".join(counted(len(factor), "level") for factor in effects.factors) if effects else "",
        "Correction": "analytical, for the bias from the absorbed effects" * ("bias_correction" in model.asked),
        "Likelihood": "conditional on each stratum's number of events" * model.has_strata,
    }
    by_likelihood = is_tested_by_deviance(model.asked, result)
    notes = {
        "The fit did not converge, so these are not the maximum-likelihood estimates.": not result.converged,
        "Separation: some coefficients have no finite estimate.": result._estimate.separated_rows,
    }
    assumption = " (as if the rows were independent, and any weights frequencies)"
    return laid_out(
        Parts(
            [(name, text) for name, text in facts.items() if text],
            coefficient_rows(result, lambda shown: ([names[k] for k in shown], ["Collinear"] * len(shown))),
            fit_statistics(result, by_likelihood, assumption * bool(model.clusters or model.sampling_weights)),
            [note for note, applies in notes.items() if applies] + covariance_caveats(result._estimate, model.clusters),
        )
    )

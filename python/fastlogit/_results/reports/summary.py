"""What the summary of a fitted model says, and in which order."""

from collections.abc import Sequence

from ..._errors import counted
from ..._input.columns.column import Array
from ..._model.model import Model
from ..._model.sandwich import covariance_caveats
from ..._model.statistics import AnyResult
from .fit_statistics import is_tested_by_deviance
from .layout import Parts, Summary, coefficient_rows, count_text, fit_statistics, laid_out

_ERRORS = {"model": "", "none": "not computed", "robust": "robust (sandwich)"}


class Wording:
    """The passages that name things. This serves arrays, which name little; formula_wording.py says more."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def data_facts(self, rows: str) -> dict[str, str]:
        """The first lines, by their titles. `rows` is the text that counts the rows."""
        return {"Rows": rows}

    def missing_rows(self) -> str:
        return ""

    def clusters(self) -> str:
        return f"clustered ({counted(self.model.n_clusters, 'cluster')})"

    def penalty(self) -> str:
        return self.model.penalty.describe(with_sizes=False)

    def effect_labels(self) -> list[str]:
        return []

    def coefficients(self, shown: Array) -> tuple[Sequence[str], Sequence[str]]:
        """The labels of some coefficients, and for each the reason to give if it was dropped."""
        names = self.model.part.names(len(self.model.estimate.estimated))
        return [names[k] for k in shown], ["Collinear"] * len(shown)

    def assumption(self) -> str:
        """What AIC and BIC assume, if the rows are clustered or have sampling weights."""
        return "as if the rows were independent, and any weights frequencies"

    def separation(self) -> str:
        return "Separation: some coefficients have no finite estimate."

    def data_notes(self) -> list[str]:
        return []

    def closing_notes(self, rank: int) -> list[str]:
        return []


def _rows(result: AnyResult, wording: Wording) -> str:
    text = f"{result.n_valid:,} used{wording.missing_rows()}"
    if result.n_separated:
        text += f", {result.n_separated:,} set aside"
    if result.n_obs != result.n_valid:
        text += f"; {count_text(result.n_obs)} observations"
    return text


def _facts(model: Model, result: AnyResult, wording: Wording) -> list[tuple[str, str]]:
    facts = wording.data_facts(_rows(result, wording))
    if model.errors == "cluster":
        facts["Errors"] = wording.clusters()
    else:
        facts["Errors"] = _ERRORS.get(model.errors, f"robust ({model.errors})")
    facts["Penalty"] = wording.penalty()
    facts |= model.effects.facts(model.estimate, wording.effect_labels())
    if model.part.estimation.bias_correction:
        facts["Correction"] = "analytical, for the bias from the absorbed effects"
    facts |= model.likelihood.facts()
    return [(title, text) for title, text in facts.items() if text]


def _notes(model: Model, result: AnyResult, wording: Wording) -> list[str]:
    notes = []
    if not result.converged:
        notes.append("The fit did not converge, so these are not the maximum-likelihood estimates.")
    if model.estimate.separated_rows:
        notes.append(wording.separation())
    notes += wording.data_notes()
    for kind in model.group_kinds:
        notes += kind.notes()
    notes += covariance_caveats(model.estimate, model.n_clusters)
    return notes + wording.closing_notes(result.rank)


def summarise(result: AnyResult, wording: Wording) -> Summary:
    model = wording.model
    has_dependent_rows = model.n_clusters > 0 or model.part.has_sampling_weights
    assumption = f" ({wording.assumption()})" if has_dependent_rows else ""
    return laid_out(
        Parts(
            _facts(model, result, wording),
            coefficient_rows(result, wording.coefficients),
            fit_statistics(result, is_tested_by_deviance(model), assumption),
            _notes(model, result, wording),
        )
    )

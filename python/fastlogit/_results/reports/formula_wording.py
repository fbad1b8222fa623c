"""The passages of a summary that only a formula can supply, since it names its variables."""

from collections.abc import Sequence

from ..._errors import counted, listing
from ..._input.columns.column import Array, level_text
from ..._model.omissions import about_columns, about_rows, dropped_columns
from .layout import MOST_CELLS
from .summary import Wording


class FormulaWording(Wording):
    def data_facts(self, rows: str) -> dict[str, str]:
        part = self.model.formula_part
        return {
            "Formula": " ".join(part.text.split()),
            "Event": self._event(),
            "Rows": rows,
            "Selection": str(part.options["row_selection"] or ""),
            "Weights": self._weights(),
        }

    def _event(self) -> str:
        response, label = self.model.design.response, self.model.formula_part.response_label
        if response is None:
            return "the first column of cbind()"
        if response.fractions:
            return f"{label} > 0"
        return f"{label} = {level_text(response.event)} (against {level_text(response.other)})"

    def _weights(self) -> str:
        options = self.model.specification
        if options.fweights:
            return f"{options.fweights} (frequency)"
        if options.pweights:
            return f"{options.pweights} (sampling)"
        return ""

    def missing_rows(self) -> str:
        return f", {self.model.formula_part.n_missing:,} missing"

    def clusters(self) -> str:
        ways = zip(self.model.specification.cluster_names, self.model.cluster_counts, strict=True)
        return "clustered by " + " and ".join(f"{name} ({counted(count, 'cluster')})" for name, count in ways)

    def penalty(self) -> str:
        if place_on_path := self.model.formula_part.options.get("path"):
            return str(place_on_path)
        return self.model.penalty.describe(with_sizes=True)

    def effect_labels(self) -> list[str]:
        return self.model.design.effect_labels()

    def coefficients(self, shown: Array) -> tuple[Sequence[str], Sequence[str]]:
        return self.model.labels[shown].tolist(), dropped_columns(self.model)[shown].tolist()

    def assumption(self) -> str:
        if self.model.part.has_sampling_weights:
            return "as if the weights were frequencies; compare terms with wald_tests"
        return "as if the rows were independent; compare terms with wald_tests"

    def separation(self) -> str:
        count = int(self.model.estimate.separated.sum())
        if not count:
            return "Separation: some absorbed effects have no finite estimate."
        return (
            f"Separation: {counted(count, 'coefficient')} with no finite estimate. "
            f"For finite ones, use {self.model.separation_remedy}."
        )

    def data_notes(self) -> list[str]:
        notes = [*about_rows(self.model), *about_columns(self.model)]
        if dates := [variable.label for variable in self.model.design.variables.values() if variable.kind == "date"]:
            notes.append(f"In days since 1970-01-01: {listing(dates)}.")
        return notes

    def closing_notes(self, rank: int) -> list[str]:
        model, notes = self.model, []
        if model.design.cells and 0 < model.n_clusters <= rank:
            notes.append("The clusters are too few for the cells' own errors, which are too small.")
        if model.design.cells > MOST_CELLS:
            notes.append("All the cells are in coefficients and count_df.")
        if (anova := model.formula_part.anova) is not None:
            notes.append(
                f"Terms were selected in {counted(len(anova) - 1, 'step')} (see anova); "
                "the p-values do not allow for that."
            )
            control = model.specification.variable_selection
            if control and control.method == "forward" and not control.scope:
                notes.append("No term could enter, since there was no scope. Give one, such as scope='~ .'.")
        return notes

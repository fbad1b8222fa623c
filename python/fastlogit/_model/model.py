"""Everything that a formula fit keeps. It holds no rows of the data."""

import functools
from dataclasses import dataclass, field, fields

import pandas as pd

from .._input.columns.column import Floats, is_text
from .._model_frame.design.design import Design
from .._model_frame.design.encoder import Encoder
from .._model_frame.model_frame import Cause
from .estimate import Estimate
from .fixed_effects import FixedEffects
from .options.specification import Plain, Specification


@dataclass(frozen=True)
class Model:
    text: str
    encoder: Encoder
    design: Design
    estimate: Estimate
    first: bool  # whether first levels are the references
    has_constant: bool
    options: dict[str, Plain]  # as the result shows them, with the call
    n_missing: int
    cluster_counts: list[int]  # for each way
    column_means: Floats | None = None  # of the core's columns
    column_scatter: Floats | None = None
    anova: pd.DataFrame | None = None
    step_coefs: pd.DataFrame | None = None
    term_tests: pd.DataFrame | None = None  # where they cannot be found from the estimate
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by reason
    causes: dict[Cause, int] = field(default_factory=dict)  # of the missing ones
    n_separated: int = 0
    fixed_effects: FixedEffects | None = None
    omitted_rows: int = 0  # a hash of the places of those left out
    input_kinds: dict[str, str] = field(default_factory=dict)  # what each column of the data held
    totals: dict[str, Floats] | None = None  # of each variable by outcome, for compare. They are not saved

    @property
    def n_clusters(self) -> int:
        """In the way that has the fewest."""
        return min(self.cluster_counts, default=0)

    @functools.cached_property
    def labels(self) -> pd.Index:
        return pd.Index(self.design.labels(self.specification.coef_label_style))

    @functools.cached_property
    def specification(self) -> Specification:
        return Specification.from_record(self.options)

    @property
    def response_label(self) -> str:
        assert self.encoder.formula.response is not None
        return self.encoder.formula.response.label

    def text_columns(self) -> frozenset[str]:
        """Those of the data whose levels are text, which a CSV file could not show if they look like numbers."""
        keys = [key for key, variable in self.design.variables.items() if variable.is_text]
        for factor in self.fixed_effects.factors if self.fixed_effects else ():
            keys += [key for key, levels in zip(factor.keys, factor.levels, strict=True) if is_text(levels.values)]
        expressions = self.encoder.formula.variables | self.encoder.formula.groupings()
        return frozenset(name for key in keys if (name := expressions[key].column))

    def number_columns(self) -> frozenset[str]:
        variables = self.design.variables.items()
        keys = (key for key, variable in variables if variable.kind != "boolean" and not variable.is_text)
        plain = (name for key in keys if (name := self.encoder.formula.variables[key].column))
        return self.encoder.number_columns().union(plain)

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

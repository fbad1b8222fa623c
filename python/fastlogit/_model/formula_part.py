"""The part of a fitted model that only a fit of a formula has. array_part.py has its counterpart."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, fields

import pandas as pd

from .._input.columns.column import Array, Floats, is_text
from .._model_frame.design.design import Design
from .._model_frame.design.encoder import Encoder
from .._model_frame.groups.grouping import Grouping
from .._model_frame.model_frame import Cause
from .options.specification import Plain, Specification

_FEW_LABELS = 200


@functools.lru_cache(maxsize=16)
def _shared_index(labels: tuple[str, ...]) -> pd.Index:
    """Making one takes a tenth of a small fit's time, and a simulation or a bootstrap asks for the same many times."""
    return pd.Index(list(labels))


@dataclass(frozen=True)
class FormulaPart:
    text: str
    encoder: Encoder
    design: Design
    first: bool  # whether first levels are the references
    has_constant: bool  # among the columns, or as a sum of some
    options: dict[str, Plain]  # as the result shows them, with the call
    n_missing: int
    column_means: Floats | None = None  # of the core's columns
    column_scatter: Floats | None = None
    anova: pd.DataFrame | None = None
    step_coefs: pd.DataFrame | None = None
    term_tests: pd.DataFrame | None = None  # where they cannot be found from the estimate
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by reason
    causes: dict[Cause, int] = field(default_factory=dict)  # of the missing ones
    omitted_rows: int = 0  # a hash of the places of those left out
    input_kinds: dict[str, str] = field(default_factory=dict)  # what each column of the data held
    totals: dict[str, Floats] | None = None  # of each variable by outcome, for compare. They are not saved

    @functools.cached_property
    def estimation(self) -> Specification:
        return Specification.from_record(self.options)

    @functools.cached_property
    def labels(self) -> pd.Index:
        """Other models may share this index, so the user is only ever given a copy or a slice of it."""
        labels = self.design.labels(str(self.options["coef_label_style"]))
        return _shared_index(tuple(labels)) if len(labels) <= _FEW_LABELS else pd.Index(labels)

    @property
    def intercept(self) -> bool:
        return self.design.intercept

    @property
    def has_sampling_weights(self) -> bool:
        return self.encoder.pweights is not None

    def asked(self) -> set[str]:
        """The options in use, as the table of conflicts names them."""
        return self.estimation.asked()

    def positions(self, size: int) -> Array:
        """Of the reported coefficients among the core's `size`."""
        return self.design.positions

    def names(self, size: int) -> list[str]:
        """Of the reported coefficients."""
        return list(self.labels.tolist())

    def start_labels(self) -> list[str]:
        """The labels by which initial values may be given."""
        return self.names(self.design.size)

    def name_of(self, k: int) -> str:
        """What a message calls the reported coefficient k."""
        return str(self.labels[k])

    @property
    def response_label(self) -> str:
        assert self.encoder.formula.response is not None
        return self.encoder.formula.response.label

    def text_columns(self, absorbed: Iterable[Grouping]) -> frozenset[str]:
        """Those of the data whose levels are text, which a CSV file could not show if they look like numbers."""
        keys = [key for key, variable in self.design.variables.items() if variable.is_text]
        for factor in absorbed:
            keys += [key for key, levels in zip(factor.keys, factor.levels, strict=True) if is_text(levels.values)]
        expressions = self.encoder.formula.variables | self.encoder.formula.groupings()
        return frozenset(name for key in keys if (name := expressions[key].column))

    def number_columns(self) -> frozenset[str]:
        variables = self.design.variables.items()
        keys = (key for key, variable in variables if variable.kind != "boolean" and not variable.is_text)
        plain = (name for key in keys if (name := self.encoder.formula.variables[key].column))
        return self.encoder.number_columns().union(plain)

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves out the cached properties."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

"""Everything that a formula fit keeps. It holds no rows of the data."""

import functools
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._columns.column import Floats
from .._encoding.design import Design
from .._encoding.encoder import Encoder
from .._engine.estimate import Estimate
from .._engine.pieces import Cause


@dataclass(frozen=True)
class Model:
    text: str
    encoder: Encoder
    design: Design
    estimate: Estimate
    first: bool  # whether first levels are the references
    has_constant: bool
    options: dict[str, Any]
    n_missing: int
    n_clusters: int
    column_means: Floats | None = None  # of the core's columns
    column_scatter: Floats | None = None
    anova: pd.DataFrame | None = None
    step_coefs: pd.DataFrame | None = None
    term_tests: pd.DataFrame | None = None  # where they cannot be found from the estimate
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by reason
    causes: dict[Cause, int] = field(default_factory=dict)  # of the missing ones

    @functools.cached_property
    def labels(self) -> pd.Index:
        return pd.Index(self.design.labels(self.options["coef_label_style"]))

    @property
    def has_likelihood(self) -> bool:
        """Whether the deviance is that of independent rows at the maximum, as its tests and criteria assume."""
        return self.options["cov_type"] == "model" and not any(
            self.options[name] for name in ("firth", "l2", "pweights")
        )

    @property
    def response_label(self) -> str:
        assert self.encoder.formula.response is not None
        return self.encoder.formula.response.label

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "labels"}

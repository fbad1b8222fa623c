"""The rows of a fit, ready for the core. Formulas and arrays are read apart, and both end here."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ... import _native
from ..._errors import DataError
from ..._formula.roles import STRATUM, keys_for
from ..._input.columns.response import Response
from ..._model_frame.core_source import Blocks, core_source
from ..._model_frame.groups.preparation import survey_rows_left
from ..._model_frame.groups.random_factors import find_random_factors
from ..._model_frame.model_frame import ModelFrame
from ..._model_frame.survey import Survey
from ..._runtime.dataset import Dataset
from ..kinds.effects import NuisanceEffects
from ..kinds.likelihoods import Likelihood, choose_likelihood
from ..options.estimation import Estimation


@dataclass(frozen=True)
class Rows:
    frames: Dataset[ModelFrame]
    found: Survey  # of the rows that are fitted
    read: Survey  # of all the rows, before any were set aside
    response: Response | None
    likelihood: Likelihood
    effects: NuisanceEffects
    threads: int

    def source(self, design: Blocks) -> _native.Source:
        return core_source(self.frames, self.found, design, self.threads)


@contextlib.contextmanager
def prepared_rows(
    frames: Dataset[ModelFrame],
    found: Survey,
    response: Response | None,
    effects: NuisanceEffects,
    random_terms: Mapping[str, Sequence[str]],
    estimation: Estimation,
    threads: int,
    columns_name: str,
) -> Iterator[Rows]:
    """Lets the effects and the likelihood arrange the rows. `columns_name` is what an error calls the predictors."""
    random = find_random_factors(random_terms, frames, found, response) if random_terms else None
    likelihood = choose_likelihood(bool(keys_for(STRATUM, found.levels)), random, estimation)
    with contextlib.ExitStack() as caches:
        prepared = effects.prepare(frames, found, response, caches)
        prepared = likelihood.prepare(prepared, found, response, caches)
        left = found if prepared is frames else survey_rows_left(prepared, found)
        try:
            yield Rows(prepared, left, found, response, likelihood, effects, threads)
        except _native.BadValues as error:
            raise DataError(
                f"{columns_name} or the weights hold values too large or too small to square (beyond 1e140). "
                "Rescale them."
            ) from error

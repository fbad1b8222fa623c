"""The result of `fit`."""

from .._columns.column import Array, Floats
from .._model.array_model import ArrayModel
from .._model.estimate import Estimate
from .._model.statistics import Result
from .._model_frame.arrays import ArrayInput
from .._prediction.arrays import predict_arrays


class Fit(Result[Array, Array]):
    """A fit of arrays. Coefficients run: the intercept, or one for each sorted group; then the columns of X."""

    _model: ArrayModel

    def __init__(self, estimate: Estimate, model: ArrayModel):
        self.__dict__.update(
            _model=model,
            _estimate=estimate,
            _positions=model.positions(len(estimate.estimated)),
            _sampling_weights=model.sampling_weights,
            _has_constant=model.intercept or model.groups is not None,
        )

    def _vector(self, values: Array, name: str, part: slice = slice(None)) -> Array:
        values.setflags(write=False)
        return values

    def _table(self, values: Floats, columns: list[str] | None = None, part: slice = slice(None)) -> Array:
        return self._vector(values, "")

    def predict(
        self, data: ArrayInput, type: str = "response", *, offset: ArrayInput = None, groups: ArrayInput = None
    ) -> Floats:
        """The probability for each row of a matrix like X, or with type="link" the log-odds.

        A model fitted with an offset or groups needs them for these rows too.
        """
        return predict_arrays(self._estimate, self._model, data, type, offset, groups)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Fit: {self.df[0]:,} coefficients, {self.n_valid:,} rows, deviance {self.deviance:.6g}, {state}>"

"""The statistics that both kinds of result report."""

import math
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, NoReturn, TypeAlias, TypeVar

import numpy as np

from .._errors import FormulaError
from .._input.columns.column import Array, Floats
from .covariance import wald_of_cells
from .estimate import Estimate
from .model import Model

Vector = TypeVar("Vector")
Table = TypeVar("Table")


@dataclass(frozen=True)
class Partition(Generic[Vector, Table]):
    """One block of a cube's coefficients.

    Attributes
    ----------
    coefficients : array or Series
        The block's estimates.
    std_errors : array or Series
        Their standard errors.
    cov_coef : array, DataFrame or None
        Their covariance. It is None for the cells, and with `cov_type="none"`.
    """

    coefficients: Vector
    std_errors: Vector
    cov_coef: Table | None


class Partitions(NamedTuple, Generic[Vector, Table]):
    """A cube's coefficients, in two blocks.

    Attributes
    ----------
    cells : Partition
        The coefficients of the cube's cells.
    others : Partition
        All the other coefficients.
    """

    cells: Partition[Vector, Table]
    others: Partition[Vector, Table]


def normal_quantile(level: float) -> float:
    from scipy.special import ndtri

    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise FormulaError(f"The confidence level must be between 0 and 1, such as 0.95, not {level!r}.")
    return float(ndtri(0.5 + level / 2))


def two_sided(z: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(2 * ndtr(-np.abs(z)))


class Result(Generic[Vector, Table]):
    """A view of a fitted model. Every access makes a new array, so changing one never changes the result."""

    _model: Model
    _estimate: Estimate
    _positions: Array | slice  # of the reported coefficients, among the estimate's

    def __init__(self, model: Model) -> None:
        self.__dict__.update(_model=model, _estimate=model.estimate, _positions=model.positions)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A fitted model cannot be changed, so {name!r} cannot be set.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A fitted model cannot be changed, so {name!r} cannot be deleted.")

    def _vector(self, values: Array, name: str, part: slice = slice(None)) -> Vector:
        raise NotImplementedError

    def _table(self, values: Floats, columns: list[str] | None = None, part: slice = slice(None)) -> Table:
        raise NotImplementedError

    def _coefficients(self) -> Floats:
        return self._estimate.reported()[self._positions]

    def _std_errors(self) -> Floats:
        return np.sqrt(self._estimate.variances[self._positions])

    def _z_values(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._coefficients() / self._std_errors()

    def _covariance(self) -> Floats:
        """Of the coefficients outside the cube."""
        cells = self._estimate.cells
        places = np.arange(len(self._estimate.estimated))[self._positions][cells:]
        matrix = self._estimate.covariance[np.ix_(places - cells, places - cells)]
        unknown = np.isnan(self._estimate.variances[places])
        matrix[unknown] = matrix[:, unknown] = np.nan
        return matrix

    @property
    def coefficients(self) -> Vector:
        """The estimates, in log-odds. They are NaN where a column was dropped, and infinite where it is separated."""
        return self._vector(self._coefficients(), "estimate")

    @property
    def std_errors(self) -> Vector:
        """The standard errors, of the kind that `cov_type` chose. They are NaN for dropped and separated columns."""
        return self._vector(self._std_errors(), "std_error")

    @property
    def z_values(self) -> Vector:
        """Wald's statistics: each coefficient divided by its standard error."""
        return self._vector(self._z_values(), "z_value")

    @property
    def p_values(self) -> Vector:
        """The two-sided p-values of `z_values`, from the normal distribution."""
        return self._vector(two_sided(self._z_values()), "p_value")

    @property
    def cov_coef(self) -> Table | None:
        """The covariance of the coefficients. It is None with cov_type="none"; and with a cube: see `partitions`."""
        return None if self._estimate.cells or not self._estimate.has_errors else self._table(self._covariance())

    @property
    def aliased(self) -> Vector:
        """Which columns were dropped: reference levels, empty levels, and combinations of other columns."""
        return self._vector(~self._estimate.estimated[self._positions], "aliased")

    @property
    def separated(self) -> Vector:
        """Which coefficients have no finite estimate."""
        return self._vector(self._estimate.separated[self._positions].copy(), "separated")

    @property
    def partitions(self) -> Partitions[Vector, Table] | None:
        """With a cube: the cells' block, and the other coefficients' block with its covariance."""
        cells = self._estimate.cells
        if not cells:
            return None
        values, errors = self._coefficients(), self._std_errors()

        def block(part: slice, covariance: Table | None) -> Partition[Vector, Table]:
            return Partition(
                self._vector(values[part], "estimate", part), self._vector(errors[part], "std_error", part), covariance
            )

        rest = slice(cells, None)
        covariance = self._table(self._covariance(), part=rest) if self._estimate.has_errors else None
        return Partitions(block(slice(cells), None), block(rest, covariance))

    def _interval(self, level: float) -> Floats:
        return self._coefficients()[:, None] + np.outer(self._std_errors(), [-1, 1]) * normal_quantile(level)

    def conf_int(self, level: float = 0.95) -> Table:
        """Compute Wald's confidence intervals, `b ± z * std_error`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        numpy.ndarray or pandas.DataFrame
            A row for each coefficient, with its `lower` and `upper` limits.

        Raises
        ------
        FormulaError
            If `level` is not between 0 and 1.

        Examples
        --------
        >>> fl.fit(X, y).conf_int(0.9).round(2)
        array([[-3.35, -0.35],
               [-0.03,  0.06],
               [ 0.75,  1.4 ]])
        """
        return self._table(self._interval(level), ["lower", "upper"])

    @property
    def rank(self) -> int:
        """The number of estimated coefficients and absorbed levels, less the redundant ones and l1's zeros."""
        coefficients = int(np.count_nonzero(self._estimate.estimated)) - self._estimate.zeros
        return coefficients + self._model.other_parameters

    @property
    def n_separated(self) -> int:
        """The number of rows set aside, because the outcome never varies in their absorbed level or their stratum."""
        return self._model.n_separated

    @property
    def n_valid(self) -> int:
        """The number of rows fitted."""
        return int(self._estimate.rows)

    @property
    def n_missing(self) -> int:
        """The number of rows left out for a missing value."""
        return 0

    @property
    def n_obs(self) -> float:
        """The number of observations fitted, counting frequency weights and trials."""
        estimate = self._estimate
        count = estimate.trials if self._model.part.has_sampling_weights else estimate.events + estimate.non_events
        return round(count) if abs(count - round(count)) <= 1e-12 * count else count

    @property
    def df(self) -> tuple[int, float, int]:
        """Three counts: all the coefficients, the residual degrees of freedom, and the rank."""
        return len(self._estimate.estimated[self._positions]), self.n_obs - self.rank, self.rank

    @property
    def deviance(self) -> float:
        """Minus twice `log_likelihood`."""
        return self._estimate.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the intercept and any offset; without an intercept or a cube, of the offset alone."""
        return self._estimate.null_deviance

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood, without any penalty, with the weights as given, and as if the rows were independent."""
        return -self.deviance / 2

    @property
    def aic(self) -> float:
        """Akaike's information criterion, `deviance + 2 * rank`."""
        return self.deviance + 2 * self.rank

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, `deviance + log(n_obs) * rank`."""
        return self.deviance + math.log(self.n_obs) * self.rank

    @property
    def dispersion(self) -> float:
        """The binomial dispersion, which is fixed at 1."""
        return 1.0

    @property
    def y_squared(self) -> float:
        """The weighted y'y, which is the weighted number of events."""
        return self._estimate.events

    @property
    def f_statistic(self) -> tuple[float, int, float]:
        """The test of the whole model: Wald's statistic divided by its df, that df, and the residual df.

        The test is against the intercept alone, or with absorbed factors against those alone. It is NaN under
        separation, or if a sandwich is singular.
        """
        model = self._model
        null_rank = model.other_parameters
        if model.part.has_constant and not model.effects.is_in_null_hypothesis:
            null_rank += 1
        df = max(self.rank - null_rank, 0)
        estimate, wald = self._estimate, self._estimate.wald
        testable = df > 0 and not estimate.separated_rows and not estimate.has_singular_covariance
        if testable and len(estimate.cell_scores):
            others = estimate.cells + np.flatnonzero(estimate.estimated[estimate.cells :])
            wald = wald_of_cells(estimate, self._model.n_clusters, others)
        return wald / df if testable else math.nan, df, self.df[1]

    @property
    def f_p_value(self) -> float:
        """The p-value of `f_statistic`, from the F distribution."""
        from scipy.special import fdtrc

        value, df, residual_df = self.f_statistic
        return float(fdtrc(df, residual_df, max(value, 0.0))) if df and residual_df > 0 else math.nan

    @property
    def condition_number(self) -> float:
        """The condition number of X'WX over the kept columns.

        It is in the 1-norm, with the intercept swept out and a unit diagonal.
        """
        return self._estimate.condition_number

    @property
    def rcond(self) -> float:
        """The reciprocal of `condition_number`."""
        return 1 / self.condition_number

    @property
    def iterations(self) -> int:
        """The number of Newton steps over all the rows. Work on the starting values is not counted."""
        return self._estimate.iterations

    @property
    def converged(self) -> bool:
        """Whether the iteration met its tolerances. It can be True under separation too, so also check `separated`."""
        return self._estimate.status == "converged"


AnyResult: TypeAlias = Result[Any, Any]

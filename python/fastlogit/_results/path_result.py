"""The result of `fit_path` and `logit_path`."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np

from .._errors import FormulaError
from .._input.columns.column import Array, Floats, Mask
from .._model.estimate import Estimate
from .._model.traced_path import Traced
from .._runtime.checks import check_number

Chosen = TypeVar("Chosen")


class Template(ABC, Generic[Chosen]):
    """What makes ordinary results of a path's points."""

    positions: Array  # of the reported coefficients, among the core's
    estimated: Mask

    @abstractmethod
    def labels(self) -> list[str]: ...

    @abstractmethod
    def result(self, estimate: Estimate, l1: float, l2: float, description: str) -> Chosen: ...

    def table(self, values: Floats, penalties: Floats) -> Any:
        return values


class Path(Generic[Chosen]):
    """Penalised fits from the greatest penalty down, as `fit_path` and `logit_path` return them.

    A path cannot be changed: every access makes a new array.

    Examples
    --------
    >>> path = fl.fit_path(X, y, penalties=20, folds=5)
    >>> path.coefficients.shape, path.best_penalty_1se >= path.best_penalty
    ((20, 3), True)
    """

    _traced: Traced
    _template: Template[Chosen]
    _l1_ratio: float
    _standardize: bool

    def __init__(self, traced: Traced, template: Template[Chosen], l1_ratio: float, standardize: bool) -> None:
        self.__dict__.update(_traced=traced, _template=template, _l1_ratio=l1_ratio, _standardize=standardize)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A fitted path cannot be changed, so {name!r} cannot be set.")

    @property
    def penalties(self) -> Floats:
        """The penalties, as glmnet's lambda: against the mean log-likelihood, by default on standardised columns."""
        return self._traced.penalties.copy()

    def _coefficients(self) -> Floats:
        return np.where(self._template.estimated, self._traced.coefficients(), np.nan)[:, self._template.positions]

    @property
    def coefficients(self) -> Any:
        """A row for each penalty, with the intercept first, in the columns' own units. A formula gives a frame."""
        return self._template.table(self._coefficients(), self.penalties)

    @property
    def deviance(self) -> Floats:
        """The deviance of the fitted rows at each penalty."""
        return self._traced.deviances.copy()

    @property
    def cv_deviance(self) -> Floats | None:
        """The mean deviance of an observation under the fit without its fold. Without folds, it is None."""
        deviances, weights = self._traced.by_fold()
        return weights @ deviances / weights.sum() if len(weights) else None

    @property
    def cv_std_error(self) -> Floats | None:
        """The standard error of `cv_deviance`, from its spread among the folds. Without folds, it is None."""
        deviances, weights = self._traced.by_fold()
        if (mean := self.cv_deviance) is None:
            return None
        return np.asarray(np.sqrt(weights @ (deviances - mean) ** 2 / weights.sum() / max(len(weights) - 1, 1)))

    def _greatest_within(self, errors: float) -> float | None:
        deviance, error = self.cv_deviance, self.cv_std_error
        if deviance is None or error is None or np.isnan(deviance).all():
            return None
        best = np.nanargmin(deviance)
        return float(self._traced.penalties[np.argmax(deviance <= deviance[best] + errors * error[best])])

    @property
    def best_penalty(self) -> float | None:
        """The penalty with the least `cv_deviance`. Without folds, it is None."""
        return self._greatest_within(0)

    @property
    def best_penalty_1se(self) -> float | None:
        """The greatest penalty whose `cv_deviance` is within one standard error of the least, or None without folds."""
        return self._greatest_within(1)

    def at(self, penalty: float) -> Chosen:
        """Give the fit at one penalty as an ordinary result, without standard errors.

        Parameters
        ----------
        penalty : float
            One of `penalties`, such as `best_penalty`. The path is not interpolated.

        Returns
        -------
        Fit or LogitResult
            A `Fit` from `fit_path`, and a `LogitResult` from `logit_path`.

        Raises
        ------
        FormulaError
            If the path has no such penalty.

        Examples
        --------
        >>> fl.fit_path(X, y, penalties=[0.1, 0.01]).at(0.1).coefficients.round(3)
        array([-0.95,  0.  ,  0.43])
        """
        if penalty is None:
            raise FormulaError("There is no best penalty: the path has no folds=, or every fit without a fold failed.")
        check_number("penalty", penalty)
        k = int(np.abs(self._traced.penalties - penalty).argmin())
        if not np.isclose(own := float(self._traced.penalties[k]), penalty, rtol=1e-6, atol=0):
            raise FormulaError(
                f"The path has no penalty {penalty:g}; the nearest is {own:.7g}. Choose that, or give penalties=."
            )
        weight, ratio = sum(self._traced.totals[2:]), self._l1_ratio
        description = f"{own:.4g} on a path with l1_ratio = {ratio:g}{', of standardised columns' * self._standardize}"
        estimate = self._traced.estimate(k, self._template.estimated, has_zeros=ratio > 0)
        return self._template.result(estimate, weight * own * ratio, weight * own * (1 - ratio), description)

    def plot(self, ax: Any = None) -> Any:
        """Plot the coefficients against the penalty and, below them, any cross-validated deviance.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            The axes to draw on. The default is a new figure's.

        Returns
        -------
        matplotlib.axes.Axes or a pair of them
            The axes that were drawn on. With folds, there are two.

        Raises
        ------
        ImportError
            If Matplotlib is missing. The extra `plot` installs it.

        Examples
        --------
        >>> coefficients, deviance = fl.fit_path(X, y, folds=5).plot()
        """
        from .reports.path_plot import plot_path

        slopes = self._template.positions > 0
        labels = [label for label, is_slope in zip(self._template.labels(), slopes, strict=True) if is_slope]
        marks = {"best": self.best_penalty, "1 s.e.": self.best_penalty_1se}
        return plot_path(
            self.penalties, self._coefficients()[:, slopes], labels, self.cv_deviance, self.cv_std_error, marks, ax
        )

    def __repr__(self) -> str:
        penalties = self._traced.penalties
        best = (
            ""
            if self.best_penalty is None
            else f", best {self.best_penalty:.4g} by {len(self._traced.by_fold()[1])} folds"
        )
        return f"<Path: {len(penalties)} penalties from {penalties[0]:.4g} to {penalties[-1]:.4g}{best}>"

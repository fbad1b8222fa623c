"""A scikit-learn classifier. It needs the extra `sklearn`."""

import numbers as _numbers
import typing as _typing

import numpy as _np

from ._errors import DataError as _DataError
from ._errors import FormulaError as _FormulaError
from ._errors import import_extra as _import_extra
from ._fitting.fit import fit_arrays as _fit_arrays
from ._fitting.warnings_of_fit import warn_of_trouble as _warn_of_trouble
from ._input.arrays import ArrayInput as _ArrayInput
from ._input.columns.column import Array as _Array
from ._limits import COLUMNS as _MOST_COLUMNS
from ._model.options.estimation import Estimation as _Estimation
from ._results.fit_result import Fit as _Fit
from ._runtime.checks import check_flag as _check_flag
from ._runtime.checks import check_number as _check_number
from ._runtime.checks import check_share as _check_share
from ._runtime.threads import default_threads as _default_threads

_import_extra("sklearn", "sklearn")

from scipy import special as _special  # noqa: E402
from sklearn import base as _base  # noqa: E402
from sklearn.utils import class_weight as _class_weight  # noqa: E402
from sklearn.utils import multiclass as _multiclass  # noqa: E402
from sklearn.utils import validation as _validation  # noqa: E402

__all__ = ["LogisticRegression"]

_ACCEPTED = {"accept_sparse": "csr", "dtype": [_np.float64, _np.float32]}


class LogisticRegression(_base.ClassifierMixin, _base.BaseEstimator):  # type: ignore[misc]
    """Binary logistic regression as a scikit-learn classifier, unpenalised by default.

    Parameters
    ----------
    C : float, default inf
        The inverse of the penalty, as in scikit-learn.
    fit_intercept : bool, default True
        Whether to fit an intercept. It is never penalised.
    firth : bool, default False
        Whether to use Firth's penalty. It cannot be combined with a finite `C`.
    class_weight : dict or "balanced", optional
        Weights by class. They count as frequencies.
    max_iter : int, default 100
        The most Newton steps.
    tol : float, default 1e-6
        The tolerance for the largest step divided by the largest coefficient.
    n_jobs : int, optional
        The most threads: None or -1 for all that the process is allowed, -2 for all but one, and so on.
    cov_type : str, optional
        As in `fastlogit.fit`. By default it is "none" only above 10,000 columns, which need a finite `C`.
    l1_ratio : float, default 0
        The share of the penalty that is l1, from 0 for ridge to 1 for the lasso.

    Attributes
    ----------
    classes_ : numpy.ndarray of shape (2,)
        The sorted classes. The second is the event.
    coef_ : numpy.ndarray of shape (1, p)
        The slopes, which are always finite: 0 for a dropped column, and far out for a separated one.
    intercept_ : numpy.ndarray of shape (1,)
        The intercept.
    n_iter_ : numpy.ndarray of shape (1,)
        The number of steps taken.
    n_features_in_ : int
        The number of columns fitted.
    feature_names_in_ : numpy.ndarray
        Their names, if `X` was a frame whose names are all text.
    result_ : Fit
        The whole fit, with its standard errors.

    Examples
    --------
    >>> fl.sklearn.LogisticRegression().fit(X, y).result_.std_errors.round(3)
    array([0.911, 0.028, 0.198])
    """

    classes_: _Array
    coef_: _Array
    intercept_: _Array
    result_: _Fit

    def __init__(
        self,
        C: float = _np.inf,
        fit_intercept: bool = True,
        firth: bool = False,
        *,
        class_weight: dict[_typing.Any, float] | str | None = None,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        cov_type: str | None = None,
        l1_ratio: float = 0.0,
    ) -> None:
        self.C = C
        self.fit_intercept = fit_intercept
        self.firth = firth
        self.class_weight = class_weight
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.cov_type = cov_type
        self.l1_ratio = l1_ratio

    def __sklearn_tags__(self) -> _typing.Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.sparse = True
        return tags

    def _weights(self, y: _Array, is_event: _Array, sample_weight: _ArrayInput) -> _Array | None:
        """Returns the product of the sample weights and the class weights, or None if there are neither."""
        if sample_weight is None and self.class_weight is None:
            return None
        weights = _np.asarray(1.0 if sample_weight is None else sample_weight, dtype=_np.float64)
        if weights.shape not in ((), y.shape):
            raise _DataError(f"sample_weight must have the shape {y.shape}, not {weights.shape}.")
        weights = _np.broadcast_to(weights, y.shape)
        totals = _np.bincount(is_event, weights, 2)
        if not totals.all():
            raise _DataError("sample_weight is zero for all the rows of a class. Both classes need some weight.")
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            by_class = totals.mean() / totals
        else:
            by_class = _class_weight.compute_class_weight(self.class_weight, classes=self.classes_, y=y)
        return _np.asarray(weights * by_class[is_event.astype(_np.intp)])

    def _threads(self) -> int | None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, _numbers.Integral) or self.n_jobs == 0):
            raise _FormulaError(f"n_jobs must be None, or a whole number other than 0, not {self.n_jobs!r}.")
        if self.n_jobs is None or self.n_jobs > 0:
            return self.n_jobs
        return max(_default_threads() + 1 + self.n_jobs, 1)

    def fit(self, X: _ArrayInput, y: _ArrayInput, sample_weight: _ArrayInput = None) -> _typing.Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, p)
            The predictors.
        y : array_like of shape (n,)
            The classes, of which there must be two.
        sample_weight : array_like of shape (n,), optional
            Weights, which count as frequencies.

        Returns
        -------
        LogisticRegression
            This estimator.

        Raises
        ------
        DataError
            If there are not two classes with some weight, or the arrays cannot be fitted.
        FormulaError
            If a parameter is invalid, or two cannot be combined.

        Examples
        --------
        >>> fl.sklearn.LogisticRegression().fit(X, y).coef_.round(3)
        array([[0.015, 1.074]])
        """
        try:
            return self._fit(X, y, sample_weight)
        except BaseException:
            for name in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
                delattr(self, name)  # scikit-learn takes any of these to mean that it is fitted
            raise

    def _fit(self, X: _ArrayInput, y: _ArrayInput, sample_weight: _ArrayInput) -> _typing.Self:
        _check_flag("fit_intercept", self.fit_intercept)
        _check_number("max_iter", self.max_iter, least=1, whole=True)
        _check_number("tol", self.tol)
        if not (isinstance(self.C, _numbers.Real) and self.C > 0):
            raise _FormulaError(f"C must be above 0, or infinite for no penalty, not {self.C!r}.")
        _check_share("l1_ratio", self.l1_ratio)
        if self.l1_ratio and _np.inf == self.C:
            raise _FormulaError("l1_ratio is a share of the penalty, so it needs a finite C, such as 1.")
        if self.firth and _np.inf > self.C:
            raise _FormulaError("firth=True cannot be combined with a finite C: choose one of them.")
        X, y = _validation.validate_data(self, X, y, **_ACCEPTED)
        _multiclass.check_classification_targets(y)
        self.classes_ = _np.unique(y)
        if len(self.classes_) > 2:
            raise _DataError(
                f"Only binary classification is supported. y has {len(self.classes_)} classes: "
                "wrap this in OneVsRestClassifier."
            )
        if len(self.classes_) < 2:
            raise _DataError("y has only one class, and a classifier needs two.")
        is_event = y == self.classes_[1]
        weights = self._weights(y, is_event, sample_weight)
        if X.shape[1] > _MOST_COLUMNS and _np.inf == self.C:
            raise _DataError(f"X has {X.shape[1]:,} columns. Above {_MOST_COLUMNS:,}, give a finite C, such as 1.")
        estimation = _Estimation(
            cov_type="none" if self.cov_type is None and X.shape[1] > _MOST_COLUMNS else self.cov_type,
            firth=self.firth,
            l1=self.l1_ratio / float(self.C),
            l2=(1 - self.l1_ratio) / float(self.C),
            max_iterations=self.max_iter,
            coeff_tolerance=self.tol,
            threads=self._threads(),
        )
        arguments = {"X": X, "y": is_event}
        if weights is not None:
            arguments["fweights"] = weights
        self.result_ = _Fit(_fit_arrays(arguments, self.fit_intercept, estimation))
        _warn_of_trouble(self.result_._model, limit="max_iter")
        # scikit-learn's tools need finite numbers: 0 for a dropped column, and far out for a separated one.
        finite = self.result_._estimate.coefficients
        self.intercept_ = finite[:1].copy()
        self.coef_ = finite[None, 1:].copy()
        self.n_iter_ = _np.array([max(self.result_.iterations, 1)])
        return self

    def decision_function(self, X: _ArrayInput) -> _Array:
        """Predict the log-odds of the second class.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, p)
            The predictors.

        Returns
        -------
        numpy.ndarray of shape (n,)
            The log-odds.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.

        Examples
        --------
        >>> fl.sklearn.LogisticRegression().fit(X, y).decision_function([[30, 0], [30, 2]]).round(1)
        array([-1.4,  0.7])
        """
        _validation.check_is_fitted(self)
        X = _validation.validate_data(self, X, reset=False, **_ACCEPTED)
        # The Fit predicts more accurately when a column has a large mean, but it can be used only if the user has not
        # assigned coef_ or intercept_ since fitting.
        fitted = self.result_._estimate.coefficients if hasattr(self, "result_") else None
        if fitted is not None and _np.array_equal(fitted, _np.append(self.intercept_, self.coef_)):
            return self.result_.predict(X, "link")
        return _np.asarray(X @ _np.ravel(self.coef_) + self.intercept_)

    def predict(self, X: _ArrayInput) -> _Array:
        """Predict the likelier class.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, p)
            The predictors.

        Returns
        -------
        numpy.ndarray of shape (n,)
            One of `classes_` for each row.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.

        Examples
        --------
        >>> fl.sklearn.LogisticRegression().fit(X, y).predict([[30, 0], [30, 2]])
        array([0, 1])
        """
        is_event = self.decision_function(X) > 0
        return _np.asarray(self.classes_[is_event.astype(_np.intp)])

    def predict_proba(self, X: _ArrayInput) -> _Array:
        """Predict the probability of each class.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, p)
            The predictors.

        Returns
        -------
        numpy.ndarray of shape (n, 2)
            The probabilities, in the order of `classes_`.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.

        Examples
        --------
        >>> fl.sklearn.LogisticRegression().fit(X, y).predict_proba([[30, 0]]).round(3)
        array([[0.802, 0.198]])
        """
        return _np.asarray(_special.expit(_np.outer(self.decision_function(X), [-1, 1])))

    def predict_log_proba(self, X: _ArrayInput) -> _Array:
        """Predict the logarithm of each class's probability, without underflow.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, p)
            The predictors.

        Returns
        -------
        numpy.ndarray of shape (n, 2)
            The logarithms, in the order of `classes_`.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.

        Examples
        --------
        >>> fl.sklearn.LogisticRegression().fit(X, y).predict_log_proba([[30, 0]]).round(2)
        array([[-0.22, -1.62]])
        """
        return _np.asarray(_special.log_expit(_np.outer(self.decision_function(X), [-1, 1])))

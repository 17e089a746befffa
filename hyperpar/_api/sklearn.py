"""scikit-learn estimators that find their own penalty."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from hyperpar._api.estimate import as_fit
from hyperpar._api.many import solve_traits
from hyperpar._model.families.tilted import averaged_probability
from hyperpar._model.problem import Model
from hyperpar._results.effects import predictors
from hyperpar._solvers.methods import Request
from hyperpar._support.errors import InputError, examples, warn
from hyperpar._support.types import Array

_MATRIX: dict[str, Any] = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


class _MarginalRidge(BaseEstimator):
    def __init__(self, *, fit_intercept: bool = True, unpenalized: Any = None) -> None:
        self.fit_intercept = fit_intercept
        self.unpenalized = unpenalized

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _training(self, X: Any, y: Any, **checks: bool) -> tuple[Any, Array]:
        if isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame):
            same_samples = len(X) == len(y) and X.index.isin(y.index).all()
            if same_samples and not X.index.equals(y.index):
                warn(
                    "X and y list the same samples in different orders, and scikit-learn "
                    "estimators pair rows by position. Pass y.loc[X.index]."
                )
        return validate_data(self, X, y, ensure_min_samples=2, **_MATRIX, **checks)

    def _new(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **_MATRIX)

    def _solve(self, X: Any, Y: Array, weights: Array, family: str) -> tuple[Array, Array]:
        """Fit each column of Y on a private copy of X. Return coefficients and intercepts."""
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise InputError(f"fit_intercept must be True or False, got {self.fit_intercept!r}.")
        names = getattr(self, "feature_names_in_", None)
        self._free = free = _mask(self.unpenalized, self.n_features_in_, names)
        rows = np.flatnonzero(weights)
        penalised, fixed = self._split(X[rows])
        model = Model(family, fixed, self.fit_intercept, False, weights=weights[rows])
        self._fits = []
        for j, found in solve_traits(
            penalised, pd.DataFrame(Y[rows]), model, Request("auto"), "auto", "auto"
        ):
            if isinstance(found, InputError):
                raise InputError(f"Column {j} of y: " * (Y.shape[1] > 1) + str(found))
            self._fits.append(as_fit(*found).uncalibrated)
        coef = np.empty((Y.shape[1], len(free)))
        for row, own in zip(coef, predictors([fit._effects for fit in self._fits]), strict=True):
            row[~free], row[free] = (
                own.by_term(own.effects),
                own.unpenalised[int(self.fit_intercept) :],
            )
        return coef, self._each("intercept")

    def _split(self, X: Any) -> tuple[Any, pd.DataFrame | None]:
        """The penalised columns, and the others under their names."""
        if not self._free.any():
            return X, None
        names = getattr(self, "feature_names_in_", np.arange(len(self._free)))[self._free]
        fixed = X[:, self._free].toarray() if sparse.issparse(X) else X[:, self._free]
        return X[:, ~self._free], pd.DataFrame(fixed, columns=names.astype(str))

    def _each(self, name: str) -> Array:
        return np.array([getattr(fit, name) for fit in self._fits])

    def _variances(self, X: Any) -> Array:
        """The posterior variance of the linear predictor, per new sample and target."""
        sds = [fit.predict(*self._split(X), scale="link", return_std=True)[1] for fit in self._fits]
        return np.column_stack(sds) ** 2


class RidgeMML(MultiOutputMixin, RegressorMixin, _MarginalRidge):
    """Ridge regression whose penalty maximises the restricted marginal likelihood.

    Args:
        fit_intercept: Whether to fit an unpenalised constant.
        unpenalized: Columns of X that are not penalised: positions, names, or a boolean mask.

    Attributes:
        alpha_: The penalty, as `Ridge` takes it: 0 or inf at a boundary. One per column of a 2-D y.
        coef_, intercept_: As in `Ridge`.
        tau2_, sigma2_: The variance of a coefficient, and of the noise at a weight of 1.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A sample of weight w has the noise variance sigma2 / w. A weight of 0 drops it."""
        X, y = self._training(X, y, y_numeric=True, multi_output=True)
        y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        coef, intercept = self._solve(
            X, y.reshape(len(y), -1), _weights(sample_weight, len(y)), "gaussian"
        )
        shown = 0 if y.ndim == 1 else slice(None)
        self.alpha_, self.tau2_, self.sigma2_ = (
            self._each(name)[shown] for name in ("penalty", "tau2", "sigma2")
        )
        self.coef_, self.intercept_ = coef[shown], intercept[shown]
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The sd is that of a new response of weight 1, noise included, as in `BayesianRidge`."""
        X = self._new(X)
        mean = safe_sparse_dot(X, self.coef_.T) + self.intercept_
        if not return_std:
            return mean
        return mean, np.sqrt(self._variances(X) + self.sigma2_).reshape(mean.shape)


class PoissonRidgeMML(RegressorMixin, _MarginalRidge):
    """Poisson ridge regression whose penalty maximises the Laplace restricted likelihood.

    The arguments are those of `RidgeMML`.

    Attributes:
        alpha_: The penalty as `PoissonRegressor` takes it: 1 / tau2_ over the total weight.
        coef_, intercept_: As in `PoissonRegressor`.
        tau2_: The variance of a coefficient.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """y times its weight is a count: y is a count, or a rate weighted by its exposure."""
        X, y = self._training(X, y, y_numeric=True)
        if y.min() < 0:
            raise InputError(f"y must be counts or rates, but has {y.min():g}. Use hp.RidgeMML.")
        weights = _weights(sample_weight, len(y))
        (self.coef_,), (self.intercept_,) = self._solve(
            X, y[:, None].astype(np.float64), weights, "poisson"
        )
        self.alpha_, self.tau2_ = self._each("penalty")[0] / weights.sum(), self._each("tau2")[0]
        del self._fits  # and with them X, which only standard deviations need
        return self

    def predict(self, X: Any) -> Array:
        """The expected count at a weight of 1."""
        return np.exp(safe_sparse_dot(self._new(X), self.coef_) + self.intercept_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the Poisson deviance that is explained, as in `PoissonRegressor`."""
        return float(d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1))


class LogisticRidgeMML(ClassifierMixin, _MarginalRidge):
    """Two-class logistic ridge regression, by expectation propagation.

    The arguments are those of `RidgeMML`. Probabilities average over the posterior of the
    coefficients, so they do not go to 0 and 1 when the classes are separable.

    Attributes:
        alpha_: The penalty 1 / tau2_: 0 or inf at a boundary.
        C_: Its inverse, as `LogisticRegression` takes it.
        coef_, intercept_: The posterior means, shaped as in `LogisticRegression`.
        tau2_: The variance of a coefficient.
        classes_: The two labels.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A sample of weight w counts as w independent samples."""
        X, y = self._training(X, y)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise InputError(
                f"Only binary classification is supported. y has {len(classes)} classes "
                f"({examples(classes)}): wrap the estimator in OneVsRestClassifier."
            )
        weights = _weights(sample_weight, len(y))
        self.coef_, self.intercept_ = self._solve(X, codes[:, None], weights, "binomial")
        self.alpha_, self.tau2_ = self._each("penalty")[0], self._each("tau2")[0]
        self.C_, self.classes_ = self.tau2_, classes
        return self

    def _eta(self, X: Any) -> Array:
        return safe_sparse_dot(X, self.coef_[0]) + self.intercept_[0]

    def predict(self, X: Any) -> Array:
        """The more probable label."""
        positive = self._eta(self._new(X)) > 0
        return self.classes_[positive.astype(int)]

    def predict_proba(self, X: Any) -> Array:
        """A column per entry of `classes_`."""
        X = self._new(X)
        eta = self._eta(X)
        smaller = averaged_probability(-np.abs(eta), self._variances(X)[:, 0])
        smaller = np.clip(smaller, np.finfo(float).tiny, 0.5)[:, None]
        return np.where(np.column_stack([eta > 0, eta <= 0]), smaller, 1 - smaller)

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`."""
        return np.log(self.predict_proba(X))

    def decision_function(self, X: Any) -> Array:
        """The log odds of `predict_proba`: X @ coef_ + intercept_, shrunk by its uncertainty."""
        return np.diff(self.predict_log_proba(X))[:, 0]


def _weights(sample_weight: Any, n: int) -> Array:
    if sample_weight is None:
        return np.ones(n)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n, sample_weight)
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (n,):
        raise InputError(
            f"sample_weight has shape {weights.shape}. Give one weight for each of {n}."
        )
    if weights.min() < 0 or not weights.any():
        raise InputError("Sample weights must not be negative, nor all zero.")
    return weights


def _mask(columns: Any, p: int, names: Array | None) -> Array:
    """Mark the unpenalised columns."""
    chosen = np.atleast_1d([] if columns is None else columns)
    if chosen.dtype.kind == "b" and chosen.shape == (p,):
        mask = chosen
    else:
        places = {} if names is None else {name: j for j, name in enumerate(names)}
        if chosen.dtype.kind in "iu":
            places = {j: j for j in chosen.ravel().tolist() if -p <= j < p}
        if unknown := [column for column in chosen.ravel().tolist() if column not in places]:
            raise InputError(
                f"unpenalized has {examples(unknown)}, which X lacks. Give positions below {p}, "
                f"column names of a DataFrame, or a boolean mask of length {p}."
            )
        mask = np.zeros(p, dtype=bool)
        mask[[places[column] for column in chosen.ravel().tolist()]] = True
    if mask.all():
        raise InputError("unpenalized names every column, so there is no penalty. Leave some out.")
    return mask

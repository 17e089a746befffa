"""A model that predicts without its training data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hyperpar._data.samples import extent
from hyperpar._data.vectors import as_numbers, take
from hyperpar._io.files import PathLike
from hyperpar._io.model_file import read_model
from hyperpar._model.arguments import PredictorsLike
from hyperpar._model.factors import FactorsLike, label_of, text_of
from hyperpar._model.families import FAMILIES
from hyperpar._model.fixed import Coding
from hyperpar._model.options import check_choice
from hyperpar._model.problem import Model
from hyperpar._model.terms import entry
from hyperpar._results.predictor import join_new
from hyperpar._results.scores import ColumnScore, LevelScore
from hyperpar._results.survival import Baseline, no_survival
from hyperpar._support.errors import InputError, count, examples
from hyperpar._support.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class SavedModel:
    """What `load` returns: the formula of a fit, without any sample's ID, predictors or response.

    Attributes:
        family: The name of the response's family.
        about: The fit's `method`, `n`, `p`, `tau2`, `sigma2`, `penalty` and `h2`; `calibrated`;
            the `response`'s name; its `transform`, on whose scale the predictions are; for two
            classes the `positive` one; the factors that were `left_out`; and hyperpar's `version`.

    Examples:
        >>> import hyperpar as hp, tempfile
        >>> X, y = hp.simulate(50, 20, seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hp.estimate(X, y).save(f"{folder}/model.hyperpar")
        ...     model = hp.load(f"{folder}/model.hyperpar")
        >>> model.family, model.predict(X[:3]).shape
        ('gaussian', (3,))
    """

    family: str
    about: dict[str, Any]
    _scores: list[ColumnScore]
    _constant: float
    """eta with every column at its mean, and the covariates at 0."""
    _coding: Coding
    _covariates: Array
    _roles: dict[str, str]
    """The names of the training columns for "offset" and "strata", if the model has them."""
    _random: list[LevelScore] = field(default_factory=list)
    _interaction: LevelScore | None = None
    """Its effects are what the columns at their means add in each level."""
    _baseline: Baseline | None = None

    @property
    def coef(self) -> Array | pd.Series | dict[Any, Array | pd.Series]:
        """As `Fit.coef`; a Series if the columns had names, a dict if X was one."""
        found = {
            score.name: score.coef[:, 0].copy()
            if score.columns is None
            else pd.Series(score.coef[:, 0], score.columns, name="coef", copy=True)
            for score in self._scores
        }
        return found.get(None, found)

    @property
    def intercept(self) -> float:
        """The constant to add to X @ coef."""
        return self._constant - sum(float(s.mean @ s.coef[:, 0]) for s in self._scores)

    @property
    def fixed_coef(self) -> pd.Series:
        """The intercept, if the model has one, and then the coefficients of the covariates."""
        values = np.append([self.intercept] * self._coding.intercept, self._covariates)
        return pd.Series(values, self._coding.names, name="fixed_coef")

    def predict(
        self,
        X: PredictorsLike,
        fixed: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        scale: str = "response",
        impute: str | None = None,
        random: FactorsLike | None = None,
        interaction: FactorsLike | None = None,
    ) -> Array | pd.Series:
        """Predict m new samples by the formula.

        Columns are matched by name, and variants by name and allele. Those that X lacks count at
        their training means, with a warning that gives their share.

        Args:
            X, fixed, offset, scale, random, interaction: As in `Fit.predict`.
            impute: "mean" sets missing values of X to the training means, if the fit did not.

        Returns:
            m values: a Series if the samples have IDs.

        Examples:
            >>> import hyperpar as hp
            >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
            >>> hp.estimate(X, y).save("model.hyperpar")
            >>> hp.load("model.hyperpar").predict(X[:3]).shape
            (3,)
        """
        check_choice("scale", scale, ("response", "link"))
        given = Model(
            fixed=fixed, offset=offset, impute=impute, random=random, interaction=interaction
        )
        eta, ids, _ = self._link(X, given)
        found = self._mean(eta) if self._mean and scale == "response" else eta
        return found if ids is None else pd.Series(found, ids, name="prediction")

    def survival(
        self,
        X: PredictorsLike,
        times: ArrayLike | None = None,
        *,
        fixed: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        impute: str | None = None,
        random: FactorsLike | None = None,
        interaction: FactorsLike | None = None,
    ) -> pd.DataFrame:
        """As `Fit.survival`, with times rounded down to three digits of the longest follow-up.

        Args:
            X, fixed, offset, impute, random, interaction: The m new samples, as in `predict`.
            times, strata: As in `Fit.survival`.

        Returns:
            The probability of no event, in a row per sample and a column per time.

        Examples:
            >>> import hyperpar as hp
            >>> X, y = hp.simulate(60, 20, family="cox", seed=0)
            >>> hp.estimate(X, y, family="cox").save("model.hyperpar")
            >>> hp.load("model.hyperpar").survival(X[:3], [0.5, 1]).shape
            (3, 2)
        """
        if self._baseline is None:
            raise no_survival(self.family)
        given = Model(fixed=fixed, offset=offset, impute=impute, strata=strata)
        eta, ids, labels = self._link(X, replace(given, random=random, interaction=interaction))
        return np.exp(-self._baseline.cumulative(eta, labels, times, ids))

    def risk(
        self,
        X: PredictorsLike,
        times: ArrayLike | None = None,
        *,
        fixed: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        impute: str | None = None,
        random: FactorsLike | None = None,
        interaction: FactorsLike | None = None,
    ) -> pd.DataFrame:
        """The probability of the event by each time: 1 - `survival`, with the same arguments.

        Returns:
            A row per sample and a column per time.

        Examples:
            >>> import hyperpar as hp
            >>> X, y = hp.simulate(60, 20, family="cox", seed=0)
            >>> hp.estimate(X, y, family="cox").save("model.hyperpar")
            >>> hp.load("model.hyperpar").risk(X[:3], times=1).shape
            (3, 1)
        """
        groups: dict[str, Any] = {"strata": strata, "random": random, "interaction": interaction}
        return 1 - self.survival(X, times, fixed=fixed, offset=offset, impute=impute, **groups)

    @property
    def _mean(self) -> Any:
        return FAMILIES[self.family].mean

    def _link(self, X: Any, given: Model) -> tuple[Array, pd.Index | None, Any]:
        """Return eta, and the records' IDs and strata."""
        check_choice("impute", given.impute, (None, "mean"))
        if "offset" in self._roles and given.offset is None:
            raise InputError(
                "The model has an offset. Pass one for the new samples (zeros give rates)."
            )
        matched = [score.matched(entry(X, score.name)) for score in self._scores]
        sources = {s.label: source for s, (source, _) in zip(self._scores, matched, strict=True)}
        values = given.per_sample()
        samples = join_new(sources, values, self.about["by_record"])
        values, n = {k: take(value, samples.rows[k]) for k, value in values.items()}, len(samples)
        F = self._coding.encode(self._as_labelled(values.get("fixed")), n)
        eta = self._constant + F[:, int(self._coding.intercept) :] @ self._covariates
        eta += as_numbers(values.get("offset", 0.0), "offset")
        for factor, places in self._places(given, "random", self._random, values, n):
            eta += np.append(factor.effects, 0)[places]
        level, crossed = np.full(n, -1), [self._interaction] if self._interaction else []
        for factor, level in self._places(given, "interaction", crossed, values, n):
            eta += np.append(factor.effects, 0)[level]
        for score, (source, present) in zip(self._scores, matched, strict=True):
            found = score.values(source, present, samples.rows[score.label], bool(given.impute))
            eta += found[:, 0] + (level >= 0) * found[np.arange(n), level + 1]
        ids = extent(matched[0][0])[1] if samples.ids is None else samples.ids
        return eta, ids, values.get("strata")

    def _places(
        self, given: Model, keyword: str, ours: list[LevelScore], values: dict[str, Any], n: int
    ) -> list[tuple[LevelScore, Array]]:
        """A lone factor needs no name."""
        names, theirs = [factor.name for factor in ours], list(given.factors[keyword])
        left_out = self.about["left_out"]
        if len(names) == 1 and theirs == [keyword]:
            names = theirs
        if unknown := [name for name in theirs if name not in names + left_out]:
            raise InputError(
                f"{keyword} has {examples(unknown)}, which the model lacks. It has "
                f"{examples(names) or 'no such factor'}."
            )
        found = (values.get(label_of(keyword, name)) for name in names)
        return [(factor, factor.places(own, n)) for factor, own in zip(ours, found, strict=True)]

    def _as_labelled(self, fixed: Any) -> Any:
        """The file keeps the levels of covariates as text."""
        if fixed is None:
            return None
        frame, levels = pd.DataFrame(fixed).copy(), self._coding.levels
        if self._coding.labelled and isinstance(fixed, pd.DataFrame):
            frame.columns = frame.columns.map(str)
        elif frame.shape[1] == len(levels):
            frame.columns = list(levels)
        for name in (name for name in frame if levels.get(name)):
            frame[name] = text_of(frame[name])
        return frame

    def __repr__(self) -> str:
        size = count(sum(len(score.mean) for score in self._scores), "column")
        return f"SavedModel({self.family}, {size}, fitted on n = {self.about['n']:,})"


def load(path: PathLike) -> SavedModel:
    """Open a model that `Fit.save` or `--save` wrote. Nothing in the file is executed.

    Args:
        path: The file.

    Returns:
        A `SavedModel`.

    Raises:
        InputError: If the file is damaged, is no model, or comes from a newer hyperpar.

    Examples:
        >>> import hyperpar as hp
        >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
        >>> hp.estimate(X, y).save("model.hyperpar")
        >>> hp.load("model.hyperpar").about["method"]
        'reml'
    """
    return read_model(path, _built)


def _built(content: dict[str, Any]) -> SavedModel:
    if content["family"] not in FAMILIES:
        raise ValueError(f"its family, {content['family']!r}, is unknown")
    coding = Coding(**content["coding"] | {"levels": dict(content["coding"]["levels"])})
    size = len(coding.names) - coding.intercept
    if content["covariates"].shape != (size,) or not content["scores"]:
        raise ValueError("its coefficients do not match its covariates")
    return SavedModel(
        content["family"],
        {key: content["about"][key] for key in ("n", "left_out", "by_record", *content["about"])},
        [ColumnScore(**score) for score in content["scores"]],
        float(content["constant"]),
        coding,
        content["covariates"],
        content["roles"],
        [LevelScore(**factor) for factor in content["random"]],
        content["interaction"] and LevelScore(**content["interaction"]),
        content["baseline"] and Baseline(**content["baseline"]),
    )

"""Estimators for scikit-learn, which find their own penalty."""

from hyperpar._api.sklearn.cox import CoxRidgeMML
from hyperpar._api.sklearn.logistic import LogisticRidgeMML
from hyperpar._api.sklearn.regression import PoissonRidgeMML, RidgeMML

__all__ = ["CoxRidgeMML", "LogisticRidgeMML", "PoissonRidgeMML", "RidgeMML"]

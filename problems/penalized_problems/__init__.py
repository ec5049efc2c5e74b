"""The methods of `penalized` as cvxpy declarations. Import them from `penalized`."""

from .custom import Custom
from .dantzig import Dantzig
from .elastic_net import ElasticNet
from .fused_lasso import FusedLasso
from .generalized_lasso import GeneralizedLasso
from .group_lasso import GroupLasso
from .lasso import Lasso
from .oscar import Oscar
from .trend_filter import TrendFilter
from .visa_d import VisaD

__all__ = [
    "Custom",
    "Dantzig",
    "ElasticNet",
    "FusedLasso",
    "GeneralizedLasso",
    "GroupLasso",
    "Lasso",
    "Oscar",
    "TrendFilter",
    "VisaD",
]

"""The methods of `penalized` as cvxpy declarations. Import them from `penalized`."""

from .adaptive import Adaptive
from .bridge import Bridge, ConcaveBridge
from .cap import Cap
from .composite import Composite
from .concave_groups import GroupBridge, GroupMcp, GroupScad
from .custom import Custom
from .dantzig import Dantzig
from .dantzig_refits import DoubleDantzig, GaussDantzig, InterpolatedDantzig, RidgeDantzig
from .elastic_net import ElasticNet
from .flash import Flash
from .fused_lasso import FusedLasso
from .garrote import Garrote
from .generalized_lasso import GeneralizedLasso
from .group_lasso import GroupLasso
from .hierarchical_lasso import HierarchicalLasso
from .l1_linf import L1Linf
from .lasso import Lasso
from .least_angle import ForwardStagewise, Lar
from .least_squares import LeastSquares
from .log_penalty import LogPenalty
from .mcp import Mcp, Mnet
from .oscar import Oscar
from .pairwise import Horses, Pacs
from .relaxed_lasso import RelaxedLasso
from .ridge import Ridge
from .scad import Scad
from .slope import Slope
from .sparse_group_lasso import SparseGroupLasso
from .subsets import BackwardElimination, BestSubset, ForwardSelection, Stepwise
from .thresholded_lasso import ThresholdedLasso
from .trend_filter import TrendFilter
from .visa_d import VisaD
from .visa_l import VisaL

__all__ = [
    "Adaptive",
    "BackwardElimination",
    "BestSubset",
    "Bridge",
    "Cap",
    "Composite",
    "ConcaveBridge",
    "Custom",
    "Dantzig",
    "DoubleDantzig",
    "ElasticNet",
    "Flash",
    "ForwardSelection",
    "ForwardStagewise",
    "FusedLasso",
    "Garrote",
    "GaussDantzig",
    "GeneralizedLasso",
    "GroupBridge",
    "GroupLasso",
    "GroupMcp",
    "GroupScad",
    "HierarchicalLasso",
    "Horses",
    "InterpolatedDantzig",
    "L1Linf",
    "Lar",
    "Lasso",
    "LeastSquares",
    "LogPenalty",
    "Mcp",
    "Mnet",
    "Oscar",
    "Pacs",
    "RelaxedLasso",
    "Ridge",
    "RidgeDantzig",
    "Scad",
    "Slope",
    "SparseGroupLasso",
    "Stepwise",
    "ThresholdedLasso",
    "TrendFilter",
    "VisaD",
    "VisaL",
]

"""The LARS homotopy: lasso (weighted, positive, elastic net), least angle and stagewise."""

from .driver import lasso_path
from .orthogonal import least_angle_path
from .stagewise import stagewise_path
from .working_set import LassoProblem

__all__ = ["LassoProblem", "lasso_path", "least_angle_path", "stagewise_path"]

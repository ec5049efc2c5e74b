"""The LARS homotopy: lasso (weighted, positive, elastic net), least angle and forward stagewise.

See Efron, Hastie, Johnstone and Tibshirani (2004), "Least angle regression". Start at `path`, which
runs the compiled steps of `lars_steps` on a `working_set` of columns and checks the other columns
with `screening`. `batch` traces many short paths at once. `least_angle_qr` and `stagewise` are
separate algorithms.
"""

from .least_angle_qr import least_angle_path
from .path import lasso_path
from .stagewise import stagewise_path
from .working_set import LassoProblem

__all__ = ["LassoProblem", "lasso_path", "least_angle_path", "stagewise_path"]

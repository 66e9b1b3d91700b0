"""`Zoom` and its parts."""

from qhdopt.optimizers._zoom._estimator import Zoom, unwrap

"""The estimators. Import them from `qhdopt` itself."""

from qhdopt._old_paths import forwarder
from qhdopt.optimizers._braket import BraketQHD
from qhdopt.optimizers._choice import choose_estimator, named_estimator, quadratic_shots
from qhdopt.optimizers._device import is_connected
from qhdopt.optimizers._dwave import DWaveQHD
from qhdopt.optimizers._fixed import MOST_AXES
from qhdopt.optimizers._gradient import NAGD, SGD
from qhdopt.optimizers._gradient_qhd import GradientQHD
from qhdopt.optimizers._mean_field import MeanFieldQHD
from qhdopt.optimizers._multistart import Multistart
from qhdopt.optimizers._qaa import QAA
from qhdopt.optimizers._semiclassical import SemiclassicalQHD
from qhdopt.optimizers._simulator import QHDSimulator
from qhdopt.optimizers._tensor import TensorQHD
from qhdopt.optimizers._zoom import Zoom, unwrap

__all__ = [
    "NAGD",
    "QAA",
    "SGD",
    "BraketQHD",
    "DWaveQHD",
    "GradientQHD",
    "MeanFieldQHD",
    "Multistart",
    "QHDSimulator",
    "SemiclassicalQHD",
    "TensorQHD",
    "Zoom",
]

__getattr__ = forwarder(__name__)
__all__ += ["minimize", "scipy_method"]

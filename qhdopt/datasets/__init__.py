"""Ready-made problems."""

from qhdopt.datasets._functions import (
    FUNCTION_CATEGORIES,
    FUNCTION_NAMES,
    load_function,
)

__all__ = ["FUNCTION_CATEGORIES", "FUNCTION_NAMES", "load_function"]

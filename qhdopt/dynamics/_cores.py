"""What can be read from the cores of a tensor train, in NumPy.

Each core has the shape (left bond, grid points, right bond). All but the first are
right-orthonormal, so the first holds the norm.
"""

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray

Core = NDArray[np.complex128]


def marginals_and_entropies(cores: list[Core]) -> tuple[list[FloatArray], FloatArray]:
    """Return each site's distribution, and each cut's von Neumann entropy in nats."""
    marginals, entropies = [], []
    density: Core = np.ones((1, 1), complex)
    for core in cores:
        weighted = np.tensordot(density, core, 1)
        marginals.append((core.conj() * weighted).real.sum(axis=(0, 2)).clip(min=0))
        density = np.tensordot(core.conj(), weighted, ([0, 1], [0, 1]))
        weights = np.linalg.eigvalsh(density).clip(1e-300, 1)
        entropies.append(0.0 - weights @ np.log(weights))
    return marginals, np.array(entropies[:-1])


def project_operator(
    cores: list[Core], operators: list[FloatArray]
) -> tuple[float, float, float]:
    """Return a diagonal operator's mean, its variance, and the variance that is lost.

    The loss is the squared norm of the part of V psi outside the train's tangent space,
    which no small change of the cores can give. Each of `operators` has the shape
    (left channels, points, right channels).
    """
    # From the right, contract <psi|V|psi> up to each cut, and <psi|V^2|psi>.
    rights = [np.ones((1, 1, 1), complex)]
    right_squared = np.ones((1, 1, 1, 1), complex)
    for core, operator in zip(cores[::-1], operators[::-1], strict=True):
        by_point, weights = core.transpose(1, 0, 2), operator.transpose(1, 0, 2)
        bras = by_point.conj().transpose(0, 2, 1)
        inner = by_point[:, None] @ rights[-1] @ bras[:, None]
        rights.append(np.tensordot(operator, inner, 2))
        inner = by_point[:, None, None] @ right_squared @ bras[:, None, None]
        n_points, width, *rest = inner.shape
        half = (weights @ inner.reshape(n_points, width, -1)).reshape(
            n_points, -1, *rest
        )
        right_squared = np.tensordot(operator, half, ([1, 2], [0, 2]))
    mean, square = rights.pop().real.item(), right_squared.real.item()

    # From the left, add up the squared norm of V psi's projection, site by site.
    kept, left, remainder = 0.0, np.ones((1, 1, 1), complex), np.ones((1, 1))
    for core, operator, right in zip(cores, operators, rights[::-1], strict=True):
        centre = np.tensordot(remainder, core, 1)
        basis, remainder = np.linalg.qr(centre.reshape(-1, core.shape[2]))
        n_points = core.shape[1]
        applied = np.tensordot(left, basis.reshape(core.shape), 1).transpose(2, 0, 1, 3)
        applied = operator.transpose(1, 2, 0) @ applied.reshape(n_points, len(left), -1)
        applied = applied.reshape(n_points, len(right), len(core), -1)
        applied = applied.transpose(1, 2, 0, 3).reshape(len(right), *basis.shape)
        image = (applied @ (remainder @ right)).sum(axis=0)
        left = basis.conj().T @ applied
        # The part within this core's basis is counted at the next site.
        kept += float(np.linalg.norm(image - basis @ (basis.conj().T @ image))) ** 2
    variance = max(0.0, square - mean**2)
    return mean, variance, float(np.clip(variance - kept, 0, variance))

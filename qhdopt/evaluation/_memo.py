"""A cache of recent results, of bounded size."""

import numpy as np

from qhdopt._validation import BatchFunction, FloatArray

_MOST_POINTS = 2**12
_MOST_NUMBERS = 2**16


class Memo:
    """What a function returned at the latest few thousand points.

    There are two generations. When the young one is full it takes the place of the
    old one, so a point is kept for as long as it is asked for now and then. A batch
    is always kept whole.

    Parameters
    ----------
    shape : tuple of int
        The shape of the result at one point.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._young: dict[bytes, bytes] = {}
        self._old: dict[bytes, bytes] = {}

    def fetch(self, points: FloatArray, compute: BatchFunction) -> FloatArray:
        """Return the results at `points`, computing each unknown one once."""
        keys, young, old = _to_bytes(points), self._young, self._old
        distinct = set(keys)
        is_new = young.keys().isdisjoint(distinct) and old.keys().isdisjoint(distinct)
        if is_new and len(distinct) == len(keys):
            results = compute(points)
            self._store(keys, _to_bytes(results), points.shape[1])
            return results
        found = {key: young.get(key) or old.get(key, b"") for key in keys}
        if missing := [key for key, result in found.items() if not result]:
            computed = compute(_from_bytes(missing, points.shape[1:]))
            found.update(zip(missing, _to_bytes(computed), strict=True))
        packed = [found[key] for key in keys]
        self._store(keys, packed, points.shape[1])
        return _from_bytes(packed, self._shape)

    def add(self, points: FloatArray, results: FloatArray) -> None:
        """Keep results that were computed elsewhere."""
        self._store(_to_bytes(points), _to_bytes(results), points.shape[1])

    def _store(self, keys: list[bytes], packed: list[bytes], n_variables: int) -> None:
        width = max(n_variables, *self._shape, 1)
        if len(self._young) >= min(_MOST_POINTS, _MOST_NUMBERS // width):
            self._old, self._young = self._young, {}
        self._young.update(zip(keys, packed, strict=True))


def _to_bytes(array: FloatArray) -> list[bytes]:
    if len(array) <= 1:
        return [array.tobytes()] * len(array)
    packed = np.ascontiguousarray(array).reshape(len(array), -1)
    return packed.view(f"V{packed[0].nbytes}").ravel().tolist()


def _from_bytes(packed: list[bytes], shape: tuple[int, ...]) -> FloatArray:
    return np.frombuffer(bytearray().join(packed)).reshape(len(packed), *shape)

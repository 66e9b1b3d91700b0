"""A cache of recent results, of bounded size."""

from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.evaluation._packing import pack_each, unpack

_MOST_POINTS, _MOST_NUMBERS = 2**12, 2**16  # in a generation, so about a megabyte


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
        keys, young, old = pack_each(points), self._young, self._old
        distinct = set(keys)
        is_new = young.keys().isdisjoint(distinct) and old.keys().isdisjoint(distinct)
        if is_new and len(distinct) == len(keys):
            results = compute(points)
            self._store(keys, pack_each(results), points.shape[1])
            return results
        found = {key: young.get(key) or old.get(key, b"") for key in keys}
        if missing := [key for key, result in found.items() if not result]:
            computed = compute(unpack(missing).reshape(len(missing), -1))
            found.update(zip(missing, pack_each(computed), strict=True))
        packed = [found[key] for key in keys]
        self._store(keys, packed, points.shape[1])
        return unpack(packed).reshape(len(packed), *self._shape)

    def add(self, points: FloatArray, results: FloatArray) -> None:
        """Keep results that were computed elsewhere."""
        self._store(pack_each(points), pack_each(results), points.shape[1])

    def _store(self, keys: list[bytes], packed: list[bytes], n_variables: int) -> None:
        width = max(n_variables, *self._shape, 1)
        if len(self._young) >= min(_MOST_POINTS, _MOST_NUMBERS // width):
            self._old, self._young = self._young, {}
        self._young.update(zip(keys, packed, strict=True))

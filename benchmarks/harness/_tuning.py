"""A random search for settings, so that rival methods are tuned alike."""

import numpy as np


def log_uniform(rng, ranges, count):
    """Yield settings to try: dicts with a number from each of the named `ranges`."""
    lows, highs = np.log(list(ranges.values())).T
    for numbers in np.exp(rng.uniform(lows, highs, (count, len(ranges)))).tolist():
        yield dict(zip(ranges, numbers, strict=True))


def tune(loss, ranges, count):
    """Return the best of `count` settings: half from all over, half near the best."""
    rng = np.random.default_rng(0)
    tried = [(loss(**one), one) for one in log_uniform(rng, ranges, count - count // 2)]
    for _ in range(count // 2):
        best, near = min(tried, key=lambda pair: pair[0])[1], {}
        for name, (low, high) in ranges.items():
            factor = (high / low) ** 0.15
            near[name] = max(low, best[name] / factor), min(high, best[name] * factor)
        tried += [(loss(**one), one) for one in log_uniform(rng, near, 1)]
    return min(tried, key=lambda pair: pair[0])[1]

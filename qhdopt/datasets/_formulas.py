"""The paper's 22 test functions of two variables, each followed by its gradient.

Several differ from their textbook forms. All take and return arrays. Where a
function has a kink, its gradient there is 0.
"""

from typing import TypeAlias

import numpy as np
from numpy import cos, exp, hypot, pi, sin, sqrt

from qhdopt._validation import FloatArray as Array

Pair: TypeAlias = tuple[Array, Array]


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, giving 0 where the denominator is 0."""
    return numerator / np.where(denominator == 0, np.inf, denominator)


def _radial(slope: Array, x: Array, y: Array) -> Pair:
    """Return the gradient of a function of the radius, from its derivative."""
    scale = _ratio(slope, hypot(x, y))
    return scale * x, scale * y


def ackley(x: Array, y: Array) -> Array:
    ripple = exp((cos(2 * pi * x) + cos(2 * pi * y)) / 2)
    return 20 * (1 - exp(-sqrt(0.02) * hypot(x, y))) + (np.e - ripple)


def ackley_gradient(x: Array, y: Array) -> Pair:
    ripple = pi * exp((cos(2 * pi * x) + cos(2 * pi * y)) / 2)
    dx, dy = _radial(sqrt(8) * exp(-sqrt(0.02) * hypot(x, y)), x, y)
    return dx + ripple * sin(2 * pi * x), dy + ripple * sin(2 * pi * y)


def ackley2(x: Array, y: Array) -> Array:
    return -200 * exp(-0.2 * hypot(x, y))


def ackley2_gradient(x: Array, y: Array) -> Pair:
    return _radial(40 * exp(-0.2 * hypot(x, y)), x, y)


def alpine1(x: Array, y: Array) -> Array:
    return abs(x * (sin(x) + 0.1)) + abs(y * (sin(y) + 0.1))


def alpine1_gradient(x: Array, y: Array) -> Pair:
    def slope(v: Array) -> Array:
        factor = sin(v) + 0.1
        return np.sign(v * factor) * (factor + v * cos(v))

    return slope(x), slope(y)


def alpine2(x: Array, y: Array) -> Array:
    return -sqrt(x * y) * sin(x) * sin(y)


def alpine2_gradient(x: Array, y: Array) -> Pair:
    def slope(v: Array) -> Array:
        return _ratio(sin(v), 2 * sqrt(v)) + sqrt(v) * cos(v)

    return -slope(x) * sqrt(y) * sin(y), -slope(y) * sqrt(x) * sin(x)


def bohachevsky2(x: Array, y: Array) -> Array:
    return x**2 + 2 * y**2 + 0.3 * (1 - cos(3 * pi * x) * cos(4 * pi * y))


def bohachevsky2_gradient(x: Array, y: Array) -> Pair:
    u, v = 3 * pi * x, 4 * pi * y
    return 2 * x + 0.9 * pi * sin(u) * cos(v), 4 * y + 1.2 * pi * cos(u) * sin(v)


def camel3(x: Array, y: Array) -> Array:
    square = x**2
    return square * (2 + square * (square / 6 - 1.05)) + x * y + y**2


def camel3_gradient(x: Array, y: Array) -> Pair:
    square = x**2
    return x * (4 + square * (square - 4.2)) + y, x + 2 * y


def csendes(x: Array, y: Array) -> Array:
    def term(v: Array) -> Array:
        return (v**2) ** 3 * (2 + sin(_ratio(np.ones_like(v), v)))

    return term(x) + term(y)


def csendes_gradient(x: Array, y: Array) -> Pair:
    def slope(v: Array) -> Array:
        inverse = _ratio(np.ones_like(v), v)
        return (v**2) ** 2 * (6 * v * (2 + sin(inverse)) - cos(inverse))

    return slope(x), slope(y)


def defl_corr_spring(x: Array, y: Array) -> Array:
    radius = hypot(x - 5, y - 5)
    return 0.1 * radius**2 - cos(5 * radius)


def defl_corr_spring_gradient(x: Array, y: Array) -> Pair:
    radius = hypot(x - 5, y - 5)
    return _radial(0.2 * radius + 5 * sin(5 * radius), x - 5, y - 5)


def dropwave(x: Array, y: Array) -> Array:
    radius = hypot(x, y)
    return -(1 + cos(12 * radius)) / (radius**2 / 2 + 2)


def dropwave_gradient(x: Array, y: Array) -> Pair:
    radius = hypot(x, y)
    below = radius**2 / 2 + 2
    slope = (12 * sin(12 * radius) + radius * (1 + cos(12 * radius)) / below) / below
    return _radial(slope, x, y)


def easom(x: Array, y: Array) -> Array:
    return -cos(x) * cos(y) * exp(-(x**2) - y**2)


def easom_gradient(x: Array, y: Array) -> Pair:
    bell, cx, cy = exp(-(x**2) - y**2), cos(x), cos(y)
    return bell * cy * (sin(x) + 2 * x * cx), bell * cx * (sin(y) + 2 * y * cy)


def griewank(x: Array, y: Array) -> Array:
    return (x**2 + y**2) / 4000 - cos(x) * cos(y / sqrt(2)) + 1


def griewank_gradient(x: Array, y: Array) -> Pair:
    v = y / sqrt(2)
    return x / 2000 + sin(x) * cos(v), y / 2000 + cos(x) * sin(v) / sqrt(2)


def holder(x: Array, y: Array) -> Array:
    return -np.abs(sin(x) * cos(y)) * exp(np.abs(1 - hypot(x, y) / pi))


def holder_gradient(x: Array, y: Array) -> Pair:
    sx, cy, excess = sin(x), cos(y), hypot(x, y) / pi - 1
    scale = -np.sign(sx * cy) * exp(abs(excess))
    dx, dy = _radial(sx * cy * np.sign(excess) / pi, x, y)
    return scale * (dx + cos(x) * cy), scale * (dy - sx * sin(y))


def _hosaki_quartic(x: Array) -> Array:
    return 1 + x * (-8 + x * (7 + x * (x / 4 - 7 / 3)))


def hosaki(x: Array, y: Array) -> Array:
    return _hosaki_quartic(x) * y**2 * exp(-y)


def hosaki_gradient(x: Array, y: Array) -> Pair:
    decay = y * exp(-y)
    return (x - 1) * (x - 2) * (x - 4) * y * decay, _hosaki_quartic(x) * (2 - y) * decay


def levy(x: Array, y: Array) -> Array:
    u, v = (x - 1) / 4, (y - 1) / 4  # the paper's w - 1
    return (
        sin(pi * u) ** 2
        + u**2 * (1 + 10 * sin(pi * u + 1) ** 2)
        + v**2 * (1 + sin(2 * pi * v) ** 2)
    )


def levy_gradient(x: Array, y: Array) -> Pair:
    u, v = (x - 1) / 4, (y - 1) / 4
    p, q = 2 * pi * u + 2, 4 * pi * v
    du = pi * sin(2 * pi * u) + u * (12 - 10 * cos(p)) + 10 * pi * u**2 * sin(p)
    dv = v * (3 - cos(q)) + 2 * pi * v**2 * sin(q)
    return du / 4, dv / 4


def levy13(x: Array, y: Array) -> Array:
    return 0.05 * (
        sin(3 * pi * x) ** 2
        + (x - 1) ** 2 * (1 + sin(3 * pi * y) ** 2)
        + (y - 1) ** 2 * (1 + sin(2 * pi * y) ** 2)
    )


def levy13_gradient(x: Array, y: Array) -> Pair:
    u, v, p, q = x - 1, y - 1, 6 * pi * y, 4 * pi * y
    dx = 3 * pi * sin(6 * pi * x) + u * (3 - cos(p))
    dy = 3 * pi * u**2 * sin(p) + v * (3 - cos(q)) + 2 * pi * v**2 * sin(q)
    return 0.05 * dx, 0.05 * dy


def michalewicz(x: Array, y: Array) -> Array:
    return (
        -sin(x) * (sin(x**2 / pi) ** 2) ** 10 - sin(y) * (sin(2 * y**2 / pi) ** 2) ** 10
    )


def michalewicz_gradient(x: Array, y: Array) -> Pair:
    def slope(v: Array, k: int) -> Array:
        angle = k * v**2 / pi
        ridge = sin(angle)
        inner = cos(v) * ridge + 40 * k / pi * v * sin(v) * cos(angle)
        return -ridge * (ridge**2) ** 9 * inner

    return slope(x, 1), slope(y, 2)


def rastrigin(x: Array, y: Array) -> Array:
    return 20 + x**2 + y**2 - 10 * (cos(2 * pi * x) + cos(2 * pi * y))


def rastrigin_gradient(x: Array, y: Array) -> Pair:
    return 2 * x + 20 * pi * sin(2 * pi * x), 2 * y + 20 * pi * sin(2 * pi * y)


def rosenbrock(x: Array, y: Array) -> Array:
    return (y - x**2) ** 2 + (1 - x) ** 2 / 100


def rosenbrock_gradient(x: Array, y: Array) -> Pair:
    return -4 * x * (y - x**2) - (1 - x) / 50, 2 * (y - x**2)


def _shubert_factors(x: Array, y: Array) -> Pair:
    return (
        cos(2 * x + 1) + 2 * cos(3 * x + 2) + 3 * cos(4 * x + 3),
        cos(2 * y + 1) + cos(y + 2),
    )


def shubert(x: Array, y: Array) -> Array:
    return np.multiply(*_shubert_factors(x, y))


def shubert_gradient(x: Array, y: Array) -> Pair:
    first, second = _shubert_factors(x, y)
    dx = 2 * sin(2 * x + 1) + 6 * sin(3 * x + 2) + 12 * sin(4 * x + 3)
    return -dx * second, -first * (2 * sin(2 * y + 1) + sin(y + 2))


def styblinski_tang(x: Array, y: Array) -> Array:
    return (x**2 * (x**2 - 16) + y**2 * (y**2 - 16) + 5 * (x + y)) / 156


def styblinski_tang_gradient(x: Array, y: Array) -> Pair:
    return (4 * x * (x**2 - 8) + 5) / 156, (4 * y * (y**2 - 8) + 5) / 156


def sumofsquares(x: Array, y: Array) -> Array:
    return x**2 + 2 * y**2


def sumofsquares_gradient(x: Array, y: Array) -> Pair:
    return 2 * x, 4 * y


def _xinsheyang3_plateau(x: Array, y: Array) -> Array:
    return exp(-(((x / 15) ** 2) ** 3) - ((y / 15) ** 2) ** 3)


def xinsheyang3(x: Array, y: Array) -> Array:
    well = 2 * exp(-(x**2) - y**2) * (cos(x) * cos(y)) ** 2
    return _xinsheyang3_plateau(x, y) - well


def xinsheyang3_gradient(x: Array, y: Array) -> Pair:
    rim, cx, cy = 6 / 15**6 * _xinsheyang3_plateau(x, y), cos(x), cos(y)
    well = 4 * exp(-(x**2) - y**2) * cx * cy
    return (
        well * cy * (x * cx + sin(x)) - rim * x * (x**2) ** 2,
        well * cx * (y * cy + sin(y)) - rim * y * (y**2) ** 2,
    )

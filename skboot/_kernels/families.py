"""Draws and fits of parametric families that NumPy cannot do in a few array operations."""

import math

import numpy as np

from skboot._common.typing import Array
from skboot._kernels.compile import helper, inline, kernel
from skboot._kernels.stream import uniform, word

_LAYERS = 256
_TAIL = 3.6541528853610088
_AREA = 0.00492867323399


def _ziggurat() -> Array:
    """The right edges of layers of equal area under ``exp(-z * z / 2)``, from the base up."""
    edges = [_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()


@helper
def _rare_normal(state: np.uint64, layer: int, z: float) -> float:
    """Settle a point in the tail or in the wedge of a layer. NaN rejects it."""
    if layer == 0:
        position = 0
        while True:
            excess = -math.log(uniform(state, position)) / _TAIL
            if -2.0 * math.log(uniform(state, position + 1)) > excess * excess:
                return math.copysign(_TAIL + excess, z)
            position += 2
    low = math.exp(-0.5 * _EDGES[layer] ** 2)
    high = math.exp(-0.5 * _EDGES[layer + 1] ** 2)
    return z if low + (high - low) * uniform(state, 0) < math.exp(-0.5 * z * z) else math.nan


@inline
def _normal(bits: np.uint64) -> float:
    """A standard normal variate by Marsaglia and Tsang's ziggurat, or NaN to try again."""
    layer = np.int64(bits & np.uint64(_LAYERS - 1))
    z = ((np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-51 - 1.0) * _EDGES[layer]
    return z if abs(z) < _EDGES[layer + 1] else _rare_normal(bits, layer, z)


@kernel
def draw_gamma(key: np.uint64, first: int, shapes: Array, out: Array) -> None:
    """Fill ``out[b]`` with gamma variates of unit scale, by Marsaglia and Tsang's rejection."""
    for b in range(len(out)):
        state = word(key, first + b)
        position = 0
        shape = shapes[b]
        if not 0.0 < shape < math.inf:
            for i in range(out.shape[1]):
                out[b, i] = math.nan
            continue
        d = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
        c = 1.0 / math.sqrt(9.0 * d)
        i = 0
        while i < out.shape[1]:
            z = _normal(word(state, position))
            u = uniform(state, position + 1)
            position += 2
            t = c * z
            root = 1.0 + t
            v = root * root * root
            # The exponent is 3d times the remainder of log(1 + t) after three terms. A bound on
            # that remainder accepts nearly every draw without a logarithm.
            if root > 0.0 and (
                (1.0 - u) * min(root, 1.0) > 0.75 * d * (t * t) * (t * t)
                or math.log(u) < 0.5 * z * z + d * (1.0 - v + math.log(v))
            ):
                out[b, i] = d * v
                i += 1
        if shape < 1.0:
            for i in range(out.shape[1]):
                out[b, i] *= math.exp(math.log(uniform(state, position + i)) / shape)


@kernel
def log_gaps(x: Array, out: Array) -> None:
    """For each row, the log of its mean less its mean log, to an absolute 1e-15 or so.

    It multiplies the values, and takes a logarithm only when the product nears overflow.
    """
    for b in range(len(x)):
        total = 0.0
        logs = 0.0
        product = 1.0
        for value in x[b]:
            total += value
        factor = x.shape[1] / total
        for value in x[b]:
            ratio = value * factor
            if ratio > 1e-100 and 1e-100 < product < 1e100:
                product *= ratio
            else:
                logs += math.log(product) + math.log(ratio)
                product = 1.0
        out[b] = -(logs + math.log(product)) / x.shape[1]


@helper
def _gumbel_rate(y: Array, is_centred: bool) -> float:
    """Newton's method within a bracket. The log-likelihood is concave in the rate."""
    n = len(y)
    mean = 0.0
    least = 0.0
    for value in y:
        mean += value / n
        least = min(least, value) if is_centred else 0.0
    rate = 1.28
    low = 0.0
    high = math.inf
    for _ in range(200):
        total = 0.0
        first = 0.0
        second = 0.0
        for value in y:
            weight = math.exp(-rate * (value - least))
            total += weight
            first += weight * value
            second += weight * value * value
        first = first / (total if is_centred else n)
        second = second / (total if is_centred else n)
        score = 1.0 / rate - mean + first
        step = score / (1.0 / (rate * rate) + second - (first * first if is_centred else 0.0))
        if abs(step) <= 1e-8 * rate:
            return rate + step
        low, high = (rate, high) if score > 0.0 else (low, rate)
        rate = rate + step if low < rate + step < high else (low + high) / 2
    return math.nan


@kernel
def gumbel_rates(y: Array, is_centred: bool, out: Array) -> None:
    """The maximum-likelihood 1 / scale of each row of `y`, which has a mean square of 1.

    The location is free if the rows are centred, and otherwise held at 0.
    """
    for b in range(len(y)):
        out[b] = _gumbel_rate(y[b], is_centred)


NORMAL = 0
LEAST = 1
GREATEST = -1
"""Standard distributions: the normal and the two extreme-value ones. Minus one mirrors it."""


@helper
def _log_likelihood(standard: int, z: float, is_censored: bool) -> tuple[float, float, float]:
    """The log density at z, or the log chance of exceeding it, with two derivatives."""
    if standard == LEAST:
        w = math.exp(z)
        return (-w, -w, -w) if is_censored else (z - w, 1.0 - w, -w)
    if standard == NORMAL:
        log_density = -0.5 * z * z - 0.5 * math.log(2 * math.pi)
        slope = -z
        curvature = -1.0
    else:
        w = math.exp(-max(z, -700.0))
        log_density = -z - w
        slope = w - 1.0
        curvature = -w
    if not is_censored:
        return log_density, slope, curvature
    if z > 35.0:  # The chance is about to underflow.
        log_tail = log_density - (math.log(z + 1 / (z + 2 / z)) if standard == NORMAL else 0.0)
    else:
        log_tail = math.log(
            math.erfc(z / math.sqrt(2)) / 2 if standard == NORMAL else -math.expm1(-w)
        )
    hazard = math.exp(log_density - log_tail)
    return log_tail, -hazard, -hazard * (slope + hazard)


@helper
def _censored_fit(
    standard: int, y: Array, is_censored: Array, moves: bool, stretches: bool
) -> tuple[float, float]:
    """Newton's method with step halving. The log-likelihood is concave in z = a + b * y."""
    observed = len(y) - is_censored.sum()
    a = 0.0
    b = 1.0
    da = 0.0
    db = 0.0
    best = -math.inf
    for _ in range(200 if observed else 0):
        total, ga, gb = observed * math.log(b), 0.0, observed / b  # g is the score,
        iaa, iab, ibb = 0.0, 0.0, observed / (b * b)  # and i the information.
        for i in range(len(y)):
            term, slope, curvature = _log_likelihood(standard, a + b * y[i], is_censored[i])
            total = total + term
            ga = ga + slope
            gb = gb + slope * y[i]
            iaa = iaa - curvature
            iab = iab - curvature * y[i]
            ibb = ibb - curvature * y[i] ** 2
        if not total >= best - 1e-10 * abs(best):
            da = da / 2
            db = db / 2
            a = a - da
            b = b - db
            continue
        if moves and stretches:
            determinant = iaa * ibb - iab * iab
            da = (ibb * ga - iab * gb) / determinant
            db = (iaa * gb - iab * ga) / determinant
        else:
            da = ga / iaa if moves else 0.0
            db = gb / ibb if stretches else 0.0
        a = a + da
        b = b + db
        best = total
        if abs(da * ga + db * gb) < 1e-12:
            return -a / b, 1.0 / b
        if b > 1e6:  # The likelihood grows for ever as the scale shrinks.
            break
    return math.nan, math.nan


@kernel
def fit_censored(
    standard: int, y: Array, is_censored: Array, moves: bool, stretches: bool, out: Array
) -> None:
    """The maximum-likelihood location and scale of each right-censored row of `y`, or NaN.

    They are sought from 0 and 1, and held there unless the fit `moves` and `stretches`.
    """
    for b in range(len(y)):
        out[b, 0], out[b, 1] = _censored_fit(standard, y[b], is_censored[b], moves, stretches)

"""Laws of sums of integers. Only positive terms are added, so tails keep their precision."""

from skboot._common.typing import Array
from skboot._kernels.compile import kernel


@kernel
def convolve_stretch(
    a: Array, where: Array, b: Array, is_square: bool, first: int, out: Array
) -> None:
    """Add the convolution of `a` and `b`, from position `first` on, to `out`.

    Only the positions `where` of `a` count. With `is_square` the two are the same array, and each
    pair of positions is visited once.
    """
    stop = first + len(out)
    for i in where:
        weight = a[i]
        low = max(0, first - i)
        high = min(len(b), stop - i)
        if is_square:
            if low <= i < high:
                out[2 * i - first] += weight * weight
            weight = 2.0 * weight
            low = max(low, i + 1)
        if low < high:
            source = b[low:high]
            target = out[i + low - first : i + high - first]
            for j in range(len(source)):
                target[j] += weight * source[j]


@kernel
def add_draw(
    table: Array,
    spans: Array,
    n_rows: int,
    steps: Array,
    shares: Array,
    least: float,
    out: Array,
    out_spans: Array,
) -> None:
    """The joint pmf of two sums after one more draw, which adds ``steps[k]`` with ``shares[k]``.

    Only the first `n_rows` of `table` count, and of row r only ``spans[r, 0]:spans[r, 1]``. A cell
    that can be reached holds at least `least`, so none is lost to underflow.
    """
    for r in range(n_rows + steps[-1, 0]):
        low = table.shape[1]
        high = 0
        for k in range(len(steps)):
            s = r - steps[k, 0]
            if 0 <= s < n_rows and spans[s, 0] < spans[s, 1]:
                low = min(low, spans[s, 0] + steps[k, 1])
                high = max(high, spans[s, 1] + steps[k, 1])
        out_spans[r, 0] = low
        out_spans[r, 1] = high
        row = out[r][low:high]
        for j in range(len(row)):
            row[j] = 0.0
        for k in range(len(steps)):
            s = r - steps[k, 0]
            share = shares[k]
            if 0 <= s < n_rows and spans[s, 0] < spans[s, 1]:
                source = table[s][spans[s, 0] : spans[s, 1]]
                target = out[r][spans[s, 0] + steps[k, 1] :]
                for j in range(len(source)):
                    target[j] += share * source[j]
        for j in range(len(row)):
            row[j] = max(row[j], least) if row[j] > 0.0 else 0.0

"""Intervals, bias and standard errors from sorted replicates, some of which may be infinite or unknown."""

import math

import numpy as np
from numpy.typing import NDArray

from srgm_fast.kernels.compile import inline, kernel
from srgm_fast.kernels.elementary import INF, NAN

SUMMARIES = ("lower", "upper", "mean", "se", "failed_share", "share_above")

# Replicates this close to the estimate, as whole counts often make them, differ from it only by rounding.
_TIED = 1e-9


@inline
def _normal_share(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@inline
def _normal_score(share: float) -> float:
    """The inverse of `_normal_share`. Newton's steps from 0 approach it from one side."""
    z = 0.0
    for _ in range(100):
        step = (share - _normal_share(z)) * math.sqrt(2.0 * math.pi) * math.exp(0.5 * z * z)
        z += step
        if abs(step) < 1e-9:
            break
    return z


@inline
def _count_below(values: NDArray[np.float64], bound: float, or_equal: bool) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] < bound or (or_equal and values[middle] == bound):
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _at_rank(values: NDArray[np.float64], known: int, rank: float, upper: bool) -> float:
    """The value at a rank from 1, which may lie between two. Beside an infinite one, it errs outwards."""
    if known < len(values) and not 1.0 <= rank <= known:
        return INF if upper else -INF
    rank = min(max(rank, 1.0), known)
    if abs(rank - np.rint(rank)) < 1e-9:
        return values[int(np.rint(rank)) - 1]
    low, high = values[int(rank) - 1], values[int(rank)]
    if not high - low < INF:
        return high if upper else low
    return low + (rank - int(rank)) * (high - low)


@inline
def _mean_and_deviation(values: NDArray[np.float64], known: int) -> tuple[float, float]:
    least, most = values[0], values[known - 1]
    if least == most:
        return least, 0.0 if known > 1 and abs(least) < INF else NAN
    # Scaled, since replicates near a limit can be too large to square.
    scale = max(abs(least), abs(most))
    if scale == INF:
        return least + most, INF
    per_scale = 1.0 / max(scale, 1e-300)
    total = squares = 0.0
    for index in range(known):
        total += values[index] * per_scale
    mean = total / known
    for index in range(known):
        squares += (values[index] * per_scale - mean) ** 2
    return mean / per_scale, math.sqrt(squares / (known - 1)) / per_scale


@kernel
def summarise_replicates(
    draws: NDArray[np.float64],
    estimates: NDArray[np.float64],
    level: float,
    corrected: bool,
    summaries: NDArray[np.float64],
) -> None:
    """The SUMMARIES of each row of `draws`, which is sorted with NaN last.

    A replicate that is unknown could have been anything, so it counts against both bounds.
    """
    size, z = draws.shape[1], -_normal_score(0.5 - 0.5 * level)
    for row in range(len(draws)):
        values, estimate = draws[row], estimates[row]
        known = _count_below(values, INF, True)
        summaries[4, row] = (size - known) / size
        if known == 0:
            for which in (0, 1, 2, 3, 5):
                summaries[which, row] = NAN
            continue
        slack = _TIED * abs(estimate) if abs(estimate) < INF else 0.0
        below = _count_below(values, estimate - slack, False)
        low_share, high_share = 0.5 - 0.5 * level, 0.5 + 0.5 * level
        if corrected and not math.isnan(estimate):
            # Ties may stand on either side, so they give no evidence of a bias.
            middle = min(max(0.5 * known, below), _count_below(values, estimate + slack, True))
            shift = 2.0 * _normal_score(min(max(middle, 0.5), known - 0.5) / known)
            low_share, high_share = _normal_share(shift - z), _normal_share(shift + z)
        summaries[0, row] = _at_rank(values, known, low_share * (size + 1) - (size - known), False)
        summaries[1, row] = _at_rank(values, known, high_share * (size + 1), True)
        summaries[2, row], summaries[3, row] = _mean_and_deviation(values, known)
        summaries[5, row] = (known - below + 1) / (known + 1)

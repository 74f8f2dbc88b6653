"""The normal models, with a density of e^(p·v − q·v²/2) on their clock.

On failure times the log-likelihood is concave in (p, q), and needs only the mean and variance of v.
"""

import math

from srgm_fast.kernels.compile import inline, routine
from srgm_fast.kernels.elementary import INF, NAN, exp, log
from srgm_fast.kernels.lanes import (
    Real,
    maximum,
    minimum,
    sqrt,
    where,
)
from srgm_fast.kernels.records import INNER, INTERNAL, NATURAL, OPENING, Record
from srgm_fast.kernels.special import (
    mills_ratio,
)
from srgm_fast.models.base import Family, Model, Parameters, Terms
from srgm_fast.models.clocks import LINEAR, LOGARITHMIC, UP_TO_ZERO, ZERO_TO_ONE

_FAR = 1e120  # stands in for an infinite end, which q = 0 would turn into NaN
_ROOT_2PI = math.sqrt(2 * math.pi)


@inline
def _terms_within(p: float, q: float, first: float, last: float) -> Terms:
    """Everything is measured from the density's peak within the window, so that nothing large cancels."""
    anchor = last if p >= q * last else first if p <= q * first or q == 0.0 else p / q
    return q, sqrt(q), anchor, p - q * anchor


@inline
def _log_rate(v: Real, terms: Terms) -> Real:
    q, _, anchor, slope = terms
    return (v - anchor) * (slope - 0.5 * q * (v - anchor))


@inline
def _narrow_average(tilt: Real, bend: Real) -> Real:
    """The average of e^(tilt·s − bend·s²/2) over [−1, 1], given tilt², as a series in Hermite polynomials."""
    h2 = tilt - bend
    h4 = (tilt - 5.0 * bend) * h2 - 2.0 * bend * bend
    h6 = (tilt - 9.0 * bend) * h4 - 12.0 * bend * bend * h2
    h8 = (tilt - 13.0 * bend) * h6 - 30.0 * bend * bend * h4
    h10 = (tilt - 17.0 * bend) * h8 - 56.0 * bend * bend * h6
    return 1.0 + h2 * (1 / 6) + h4 * (1 / 120) + h6 * (1 / 5040) + h8 * (1 / 362880) + h10 * (1 / 39916800)


@inline
def _log_mass(low: Real, high: Real, terms: Terms) -> Real:
    q, root, anchor, slope = terms
    low, high = maximum(low, -_FAR), minimum(high, _FAR)
    slope_low, slope_high = slope - q * (low - anchor), slope - q * (high - anchor)
    peak = where(slope_low <= 0.0, low, where(slope_high >= 0.0, high, anchor + slope / q))
    steepness = maximum(maximum(-slope_low, slope_high), 0.0)
    before, after = peak - low, high - peak
    tail_low = exp(-before * (steepness + 0.5 * q * before)) * mills_ratio(abs(slope_low), root)
    tail_high = exp(-after * (steepness + 0.5 * q * after)) * mills_ratio(abs(slope_high), root)
    mass = where(steepness > 0.0, abs(tail_low - tail_high), _ROOT_2PI / root - tail_low - tail_high)

    # The two tails of a narrow interval cancel.
    width = high - low
    tilt, bend = 0.25 * width * (slope_low + slope_high), 0.25 * q * width * width
    narrow = tilt * tilt + bend < 0.02
    mass = where(narrow, width * _narrow_average(tilt * tilt, bend), mass)
    return _log_rate(where(narrow, 0.5 * (low + high), peak), terms) + log(mass)


@inline
def _mean_log_rate(sample: Record, terms: Terms) -> float:
    return _log_rate(sample.mean, terms) - 0.5 * terms[0] * sample.variance


@inline
def _ceiling_factor(terms: Terms, first: float, last: float) -> float:
    beyond = _log_mass(last, INF, terms) - _log_mass(first, last, terms)
    return 1.0 + exp(beyond) if terms[0] > 0.0 or terms[3] < 0.0 else INF


@inline
def _truncated_terms(p: float, q: float) -> Terms:
    return _terms_within(p, q, 0.0, 1.0)


@routine(OPENING)
def _truncated_opening(sample: Record) -> tuple[float, float, float, float]:
    room = 1.0 / sample.mean**2 + 1.0 / (1.0 - sample.mean) ** 2
    start = max(1.0 / sample.variance - room - 2.0, 0.0)
    return start, start, NAN, NAN


@routine(INNER)
def _truncated_inner(sample: Record, q: float) -> tuple[float, float, float]:
    return q * sample.mean + 1.0 / (1.0 - sample.mean) - 1.0 / sample.mean, NAN, NAN


@routine(NATURAL)
def _truncated_natural(p: float, q: float, end: float) -> Parameters:
    return _ceiling_factor(_truncated_terms(p, q), 0.0, 1.0), end * p / q if p != 0.0 else 0.0, end / sqrt(q)


@routine(INTERNAL)
def _truncated_internal(b: float, c: float, end: float) -> tuple[float, float]:
    q = (end / c) ** 2
    return b / end * q, q


TRUNCATED_NORMAL = Model(
    "truncated_normal",
    "a(G(t) − G(0))/(1 − G(0)), G(t) = Φ((t − b)/c)",
    LINEAR,
    Family(
        2,
        _truncated_terms,
        _log_rate,
        _log_mass,
        ZERO_TO_ONE,
        _truncated_opening,
        _truncated_inner,
        p_range=(-INF, INF),
        mean_log_rate=_mean_log_rate,
    ),
    _truncated_natural,
    _truncated_internal,
    aliases=("tnorm",),
    q_sets_c=True,
    signed_b=True,
    q_low_limit="log_linear",
)


@inline
def _lognormal_terms(p: float, q: float) -> Terms:
    return _terms_within(p, q, -_FAR, 0.0)


@routine(OPENING)
def _lognormal_opening(sample: Record) -> tuple[float, float, float, float]:
    start = max(1.0 / sample.variance - 1.0 / sample.mean**2, 0.0)
    return start, start, NAN, NAN


@routine(INNER)
def _lognormal_inner(sample: Record, q: float) -> tuple[float, float, float]:
    return q * sample.mean - 1.0 / sample.mean, NAN, NAN


@routine(NATURAL)
def _lognormal_natural(p: float, q: float, end: float) -> Parameters:
    return _ceiling_factor(_lognormal_terms(p, q), -INF, 0.0), log(end) + p / q, 1.0 / sqrt(q)


@routine(INTERNAL)
def _lognormal_internal(b: float, c: float, end: float) -> tuple[float, float]:
    return (b - log(end)) / (c * c), 1.0 / (c * c)


LOGNORMAL = Model(
    "lognormal",
    "a·Φ((ln t − b)/c)",
    LOGARITHMIC,
    Family(
        2,
        _lognormal_terms,
        _log_rate,
        _log_mass,
        UP_TO_ZERO,
        _lognormal_opening,
        _lognormal_inner,
        p_range=(-INF, INF),
        mean_log_rate=_mean_log_rate,
    ),
    _lognormal_natural,
    _lognormal_internal,
    aliases=("lnorm",),
    q_sets_c=True,
    signed_b=True,
    q_low_limit="power_law",
)

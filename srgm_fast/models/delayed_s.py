"""The delayed S-shaped model: a density of v·e^(−q·v), with the factor v left to the clock."""

import math
from dataclasses import replace

from srgm_fast.kernels.compile import inline, routine
from srgm_fast.kernels.elementary import NAN, decay, exp, log
from srgm_fast.kernels.lanes import Real, minimum, polynomial, where
from srgm_fast.kernels.records import NATURAL, OPENING, Record
from srgm_fast.models.base import Clock, Model, Parameters, Terms
from srgm_fast.models.exponential import FALLING, rate_internal

# (1 − (1 + x)e^(−x))/x², which cancels for a small x.
_RAMP_SERIES = tuple((-1) ** power * (power + 1) / math.factorial(power + 2) for power in range(16))


@inline
def _read(time: Real, end: float) -> tuple[Real, Real]:
    share = time / end
    return share, log(share)


@inline
def _ramp(rate: float, width: Real) -> Real:
    """∫ s·e^(−rate·s) ds from 0 to `width`."""
    x = where(rate > 0.0, minimum(rate * width, 700.0), 0.0)
    return where(
        x < 0.5, width * width * polynomial(x, _RAMP_SERIES), (1.0 - (1.0 + x) * exp(-x)) / (rate * rate)
    )


@inline
def _log_mass(low: Real, high: Real, terms: Terms) -> Real:
    (rate,) = terms
    return log(where(low > 0.0, low * decay(rate, high - low), 0.0) + _ramp(rate, high - low)) - rate * low


@routine(OPENING)
def _opening(sample: Record) -> tuple[float, float, float, float]:
    start = max(2.0 / sample.mean - 1.0 / (1.0 - sample.mean), 0.0)
    return start, start, NAN, NAN


@routine(NATURAL)
def _natural(p: float, q: float, end: float) -> Parameters:
    return 1.0 / (q * q * _ramp(q, 1.0)), q / end, NAN


DELAYED_S = Model(
    "delayed_s",
    "a(1 − (1 + bt)e^(−bt))",
    Clock(_read),
    replace(FALLING, log_mass=_log_mass, opening=_opening, quantile=None),
    _natural,
    rate_internal,
    aliases=("dss",),
    default=True,
    q_low_limit="power_law",
)

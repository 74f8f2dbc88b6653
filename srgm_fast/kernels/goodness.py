"""How closely a fitted curve follows its history."""

from srgm_fast.kernels.compile import inline, subroutine
from srgm_fast.kernels.curve import expected_between, fill_curve
from srgm_fast.kernels.elementary import NAN
from srgm_fast.kernels.kinds import TIMES
from srgm_fast.kernels.memory import floats
from srgm_fast.kernels.records import Record

MEASURES = ("sse", "mse", "r2", "r2_corr", "ks")


@inline
def fill_observed(sample: Record, address: int) -> None:
    """The cumulative count at each row. Tied failures are numbered one by one, as in the papers."""
    observed, counts = floats(address), floats(sample.counts)
    total = 0.0
    for row in range(sample.rows):
        total += 1.0 if sample.kind == TIMES else counts[row]
        observed[row] = total


@subroutine
def goodness_of_fit(model: Record, sample: Record, fit: Record) -> tuple[float, float, float, float, float]:
    """The MEASURES, NaN where undefined, for a sorted history. Overwrites the sample's `spare` and `lows`.

    For counts, `ks` is the largest gap at the ends of the intervals, the only places where it can be seen.
    """
    rows = sample.rows
    if rows == 0:
        return NAN, NAN, NAN, NAN, NAN
    fill_curve(model, fit, 0, sample.times, sample.spare, 0, rows)
    fill_observed(sample, sample.lows)
    fitted, observed = floats(sample.spare), floats(sample.lows)
    fitted_mean = observed_mean = 0.0
    for row in range(rows):
        fitted_mean += fitted[row]
        observed_mean += observed[row]
    fitted_mean, observed_mean = fitted_mean / rows, observed_mean / rows

    scale = fit.n / (fit.mean if model.watched == 1.0 else expected_between(model, fit, 0.0, fit.end))
    jump = 1.0 if sample.kind == TIMES else 0.0
    sse = fitted_squares = observed_squares = products = gap = 0.0
    for row in range(rows):
        x, y = fitted[row] - fitted_mean, observed[row] - observed_mean
        sse += (observed[row] - fitted[row]) ** 2
        fitted_squares += x * x
        observed_squares += y * y
        products += x * y
        lead = observed[row] - fitted[row] * scale
        gap = max(gap, lead, jump - lead)
    varies = observed_squares > 0.0
    correlated = varies and fitted[0] < fitted[rows - 1]
    return (
        sse,
        sse / (rows - model.free) if rows > model.free else NAN,
        1.0 - sse / observed_squares if varies else NAN,
        min(products / fitted_squares * products / observed_squares, 1.0) if correlated else NAN,
        gap / fit.n if fit.n > 0.0 else NAN,
    )

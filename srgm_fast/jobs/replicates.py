"""A chunk's bootstrap replicates as a table: summarised, or a row for each."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from srgm_fast.buffers import as_arrow
from srgm_fast.histories import Floats, Histories, Integers
from srgm_fast.jobs import results
from srgm_fast.jobs.quantities import Quantities
from srgm_fast.kernels import outcomes
from srgm_fast.kernels.bootstrap import EIC, KS
from srgm_fast.kernels.percentiles import SUMMARIES, summarise_replicates
from srgm_fast.models.candidates import Candidate

SOME_FAILED, TOO_MANY_EXPECTED = max(results.OUTCOMES) + 1, max(results.OUTCOMES) + 2
_MEANINGS = results.OUTCOMES | {
    SOME_FAILED: (
        "ok",
        "some replicates had too few failures or no single best curve (see failed_share); "
        "they count against both bounds, which widens the interval",
    ),
    TOO_MANY_EXPECTED: (
        "invalid_data",
        "with these fixed values the model expects far more failures than this history has, "
        "too many to simulate; fix other values",
    ),
}
_ROWS_AT_ONCE = 1_000_000  # an Arrow column of text holds at most 2 GB
_DRAWN_NAMES = {"ks_p_value": "ks", "eic": "optimism"}
# Where the curve passes through every point, `ks` is only the error of the search.
_EXACT_FIT = 1e-6


class Replicates(NamedTuple):
    outcome: NDArray[np.uint8]  # of the original fits: (history, candidate)
    estimates: Floats  # (history, candidate, quantity)
    codes: NDArray[np.uint8]  # (outcome and limit, history, candidate, replicate)
    draws: Floats  # (history, row of the summary, replicate), NaN where unknown


def at_boundary(outcome: NDArray[np.integer]) -> NDArray[np.bool_]:
    return (outcome > outcomes.LAST_ESTIMATE) & (outcome <= outcomes.LAST_WITH_LIKELIHOOD)


def summary_table(
    chunk: Histories, layout: Quantities, replicates: Replicates, level: float, corrected: bool
) -> pa.Table:
    """A row for each dataset, model and quantity. Overwrites the draws."""
    size = replicates.draws.shape[-1]
    draws = replicates.draws.reshape(-1, size)
    estimate, outcome = layout.per_row(replicates.estimates), layout.per_row(replicates.outcome)
    summaries = np.empty((len(SUMMARIES), len(draws)))
    summarise_replicates(draws, estimate, level, corrected, summaries)
    lower, upper, mean, se, failed, p_value = summaries
    least, most, settled = _ranges(layout, len(chunk))
    resampled = outcome <= outcomes.LAST_WITH_CURVE
    lower = np.where(settled & resampled, estimate, np.maximum(lower, least))
    upper = np.where(settled & resampled, estimate, np.minimum(upper, most))
    with np.errstate(invalid="ignore"):
        bias = np.where(np.isfinite(estimate), mean - estimate, np.nan)

        quantity, known = np.tile(layout.quantity, len(chunk)), np.maximum(size * (1.0 - failed), 1.0)
        is_ks, is_eic = quantity == KS, quantity == EIC
        p_value[estimate < _EXACT_FIT] = 1.0
        estimate = np.select([is_ks, is_eic], [p_value, 2.0 * (mean - estimate)], estimate)
        bias = np.select([is_ks, is_eic], [np.nan, mean], bias)
        se = np.select(
            [is_ks, is_eic], [np.sqrt(p_value * (1.0 - p_value) / known), 2.0 * se / known**0.5], se
        )
    lower[is_ks | is_eic] = upper[is_ks | is_eic] = np.nan
    no_parameter = (quantity < 3) & (outcome > outcomes.LAST_ESTIMATE)
    estimate[no_parameter] = bias[no_parameter] = np.nan

    boundary = layout.per_row(at_boundary(replicates.codes[0]).mean(axis=-1))
    boundary[~resampled] = failed[~resampled] = np.nan
    codes = np.repeat(replicates.outcome[..., None], len(layout.known), axis=-1)
    widened = (outcome == outcomes.OK) & (failed > 0) & ~(settled | is_ks | is_eic)
    codes[:, layout.candidate, layout.quantity] = np.where(widened, SOME_FAILED, outcome).reshape(
        -1, len(layout)
    )
    numbers = {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "bias": bias,
        "se": se,
        "boundary_share": boundary,
        "failed_share": failed,
    }
    table = layout.leading_columns(chunk, codes, _MEANINGS)
    table |= {name: results.number_column(values) for name, values in numbers.items()}
    return pa.Table.from_arrays(list(table.values()), list(table))


def _ranges(layout: Quantities, datasets: int) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """For each row, its quantity's least and greatest value, and whether no data could change it."""
    rows = [
        (layout.candidates[candidate], layout.known[quantity])
        for candidate, quantity in zip(layout.candidate, layout.quantity, strict=True)
    ]
    least = [-np.inf if name == "b" and each.model.signed_b else 0.0 for each, name in rows]
    most = [1.0 if name == "reliability" else np.inf for _, name in rows]
    settled = [_is_settled(each, name) for each, name in rows]
    return np.tile(least, datasets), np.tile(most, datasets), np.tile(settled, datasets)


def _is_settled(candidate: Candidate, name: str) -> bool:
    # A falling `polynomial_hazard` does come to an end, though the model has no ceiling.
    endless = not (candidate.model.has_ceiling or candidate.model.b_scales)
    return name in dict(candidate.pins) or (endless and name in ("total", "remaining"))


def draws_table(chunk: Histories, layout: Quantities, replicates: Replicates) -> pa.Table:
    """A row for each replicate, under its own status. A fit that cannot be resampled has one row."""
    resampled = replicates.outcome <= outcomes.LAST_WITH_CURVE
    kept = np.repeat(resampled[..., None], replicates.draws.shape[-1], axis=-1)
    kept[..., 0] = True
    places = np.flatnonzero(kept)
    blocks = np.split(places, range(_ROWS_AT_ONCE, len(places), _ROWS_AT_ONCE))
    return pa.concat_tables(
        _drawn_rows(chunk, layout, replicates, *np.unravel_index(block, kept.shape)) for block in blocks
    )


def _drawn_rows(
    chunk: Histories,
    layout: Quantities,
    replicates: Replicates,
    history: Integers,
    candidate: Integers,
    replicate: Integers,
) -> pa.Table:
    original = replicates.outcome[history, candidate]
    outcome, limit = replicates.codes[:, history, candidate, replicate]
    resampled = original <= outcomes.LAST_WITH_CURVE
    outcome = np.where(resampled, outcome, original)
    table = {
        **results.leading_columns(chunk, layout.candidates, history, candidate, outcome, _MEANINGS),
        "replicate": as_arrow(replicate, resampled),
        "limit": results.text_column(outcomes.LIMITS, limit),
    }
    for name in layout.names:
        row = layout.places[candidate, layout.known.index(name)]
        values = np.where(row < 0, np.nan, replicates.draws[history, row, replicate])
        table[_DRAWN_NAMES.get(name, name)] = results.number_column(values)
    return pa.Table.from_arrays(list(table.values()), list(table))

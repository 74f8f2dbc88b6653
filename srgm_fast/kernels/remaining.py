"""The remaining defects of chosen fits, each with a likelihood-ratio interval of its own depth."""

import numpy as np
from numpy.typing import NDArray

from srgm_fast.kernels.compile import kernel
from srgm_fast.kernels.curve import QUANTITIES, fill_quantities
from srgm_fast.kernels.elementary import NAN
from srgm_fast.kernels.fitting import fit_history
from srgm_fast.kernels.memory import floats, scratch
from srgm_fast.kernels.profile import fill_profile
from srgm_fast.kernels.records import Record
from srgm_fast.kernels.sample import Ragged

_COUNT = len(QUANTITIES)
_ROOM = 3 * _COUNT
_REMAINING = QUANTITIES.index("remaining")


@kernel
def remaining_chunk(
    region: Record,
    models: NDArray[np.void],
    sample: Record,
    fit: Record,
    histories: Ragged,
    drops: NDArray[np.float64],
    values: NDArray[np.float64],
) -> None:
    """The estimate, lower and upper bound for each history and model, as far as `drops` asks for them.

    A drop is how far the log-likelihood may fall: 0 gives the estimate alone, and NaN nothing.
    """
    buffer = scratch(_ROOM)
    for index in range(len(histories.ends)):
        for position in range(len(models)):
            model, region.drop = models[position], drops[index, position]
            if not region.drop >= 0.0:
                continue
            fit_history(model, sample, fit, histories, index)
            fill_quantities(model, fit, NAN, buffer)
            if region.drop > 0.0:
                fill_profile(region, model, sample, fit, NAN, 1 << _REMAINING, buffer + 8 * _COUNT)
            for column in range(3 if region.drop > 0.0 else 1):
                values[column, index, position] = floats(buffer)[column * _COUNT + _REMAINING]

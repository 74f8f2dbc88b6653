"""The sizes beyond which a file is refused, before it can use up the machine."""

from srgm_fast.errors import SrgmError

CELL_BYTES = 64 << 20
JSON_DEPTH = 200
SHEET_CELLS = 100_000_000
# A compressed file may unpack to this size, or to this many times its own, whichever is more.
UNPACKED_BYTES = 512 << 20
UNPACKED_RATIO = 100


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > max(UNPACKED_BYTES, UNPACKED_RATIO * packed):
        raise SrgmError(
            f"it unpacks to over {UNPACKED_BYTES >> 20} MiB and over {UNPACKED_RATIO} times its size, "
            "which is the limit; if it is sound, unpack it or save it as CSV"
        )

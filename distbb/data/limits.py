"""Limits on the size of input, well above real use."""

from distbb.errors import InputError

MAX_FILE_BYTES = 4_000_000_000
MAX_CELLS = 500_000_000
MAX_COLUMNS = 1_000_000
MAX_ASSETS = 100_000
MAX_MATRIX_ASSETS = 20_000  # with a covariance held as a full matrix
MAX_SHEET_BYTES = 1_000_000_000  # of a workbook once unpacked
MAX_SCENARIOS = 1_000


def refuse_above(limit: int, size: int, unit: str, source: object) -> None:
    """Raise InputError if the source's size, counted in `unit`, is over the limit."""
    if size > limit:
        raise InputError(f"{source} has {size:,} {unit}; the limit is {limit:,}. Cut it down to what you need.")

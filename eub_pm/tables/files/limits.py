"""How large an input may be. Each limit is far above a table of a million areas."""

from __future__ import annotations

from eub_pm._util.errors import DataError

MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**31
MAX_CELLS = 100_000_000
MAX_COLUMNS = 16_384

_REMEDY = "Save only the rows and columns you need"


def check_file_size(size: int) -> None:
    """Refuse a file of more than `MAX_FILE_BYTES`."""
    if size > MAX_FILE_BYTES:
        raise DataError(f"It is larger than the limit of {MAX_FILE_BYTES:,} bytes. {_REMEDY}.")


def check_unpacked_size(size: int) -> None:
    """Refuse a compressed file that unpacks to more than `MAX_UNPACKED_BYTES`."""
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"It unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. {_REMEDY}."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many cells or columns."""
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise DataError(
            f"It spans {rows:,} rows and {columns:,} columns, past the limit of {MAX_CELLS:,} "
            f"cells or {MAX_COLUMNS:,} columns. {_REMEDY}, with no stray cell far from the table."
        )

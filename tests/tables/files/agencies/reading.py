"""Reading text as a file, and collecting what the reader says."""

import io
import warnings

from eub_pm._util.errors import EubWarning
from eub_pm.tables.files.read import read_table


def read(content, **options):
    """Return the columns as lists, with None where missing, and the warnings as one text."""
    data = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EubWarning)
        table = read_table(io.BytesIO(data) if isinstance(data, bytes) else data, **options)
    assert table.columns.is_unique
    columns = table.astype(object).where(table.notna(), None).to_dict("list")
    return columns, " ".join(str(each.message) for each in caught)


def sheet(rows, merged=()):
    """Return the bytes of a workbook with one sheet."""
    import openpyxl

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()

"""A census in memory or in Parquet, handed out in blocks of rows that are the same either way."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, overload
from urllib.parse import unquote

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.parallel import blocks
from eub_pm.tables.cells.columns import find_column, to_frame

_PREVIEW_ROWS = 5_000
_PARQUET_SUFFIXES = (".parquet", ".pq")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True, eq=False)
class CensusFrame:
    """A census that is held in memory."""

    frame: pd.DataFrame

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.frame)

    def preview(self) -> pd.DataFrame:
        """Return the first rows."""
        return self.frame.iloc[:_PREVIEW_ROWS]

    def only(self, columns: Sequence[str]) -> CensusFrame:
        """Keep some columns, in a copy that the user cannot change between two readings."""
        kept = {name: find_column(self.frame, name).array for name in columns}
        return CensusFrame(pd.DataFrame(kept, index=self.frame.index, copy=True))

    def blocks(self, size: int) -> Iterator[pd.DataFrame]:
        """Yield `size` rows at a time."""
        for rows in blocks(self.rows, size):
            yield self.frame.iloc[rows].copy()  # a view would carry the whole to a worker


@dataclass(frozen=True, eq=False)
class CensusFiles:
    """A census in one Parquet file or several, which is never held whole."""

    paths: tuple[Path, ...]
    partitions: tuple[dict[str, str | None], ...]
    """The columns that each file's folders stand for, as in region=North/part-0.parquet."""
    stamps: tuple[tuple[int, int], ...]
    rows: int
    columns: dict[str, str] | None = None
    """The files' name for each column that is read; None for all of them."""

    @classmethod
    def at(cls, place: Path) -> CensusFiles:
        """Find the files, and count their rows."""
        from pyarrow import parquet

        paths = _parquet_files(place)
        partitions = tuple(_partition(path.relative_to(place)) for path in paths)
        with _reading(place):
            rows = sum(parquet.read_metadata(path).num_rows for path in paths)
            return cls(tuple(path.absolute() for path in paths), partitions, _stamps(paths), rows)

    def preview(self) -> pd.DataFrame:
        """Return the first rows."""
        return next(self.blocks(_PREVIEW_ROWS))

    def only(self, columns: Sequence[str]) -> CensusFiles:
        """Keep some columns."""
        names = self.preview().columns
        spellings = pd.DataFrame([names], columns=names)
        return replace(self, columns={name: find_column(spellings, name)[0] for name in columns})

    def blocks(self, size: int) -> Iterator[pd.DataFrame]:
        """Yield `size` rows at a time, numbered from 1, however the files group them."""
        import pyarrow

        waiting, start = None, 1
        with _reading(self.paths[0]):
            if _stamps(self.paths) != self.stamps:
                raise DataError("The census has changed since the model read it. Declare it again.")
            for batch in self._batches(size):
                tables = [batch] if waiting is None else [waiting, batch]
                waiting = pyarrow.concat_tables(tables, promote_options="permissive")
                if len(waiting) >= size:
                    yield self._frame(waiting.slice(0, size), start)
                    waiting, start = waiting.slice(size), start + size
            if waiting is not None and len(waiting):
                yield self._frame(waiting, start)

    def _batches(self, size: int) -> Iterator[Any]:
        import pyarrow
        from pyarrow import parquet

        wanted = None if self.columns is None else list(dict.fromkeys(self.columns.values()))
        for path, partition in zip(self.paths, self.partitions, strict=True):
            with parquet.ParquetFile(path, pre_buffer=False) as file:
                for batch in file.iter_batches(size, columns=wanted, use_threads=False):
                    table = pyarrow.Table.from_batches([batch])
                    for name, value in partition.items():
                        if name not in table.column_names:
                            cell = pyarrow.scalar(value, pyarrow.string())
                            table = table.append_column(name, pyarrow.repeat(cell, len(table)))
                    yield table

    def _frame(self, table: Any, start: int) -> pd.DataFrame:
        frame = table.to_pandas(ignore_metadata=True, use_threads=False)
        if self.columns is not None:
            frame = frame[list(self.columns.values())].set_axis(list(self.columns), axis=1)
        return frame.set_axis(pd.RangeIndex(start, start + len(frame)))


CensusSource: TypeAlias = CensusFrame | CensusFiles


@dataclass(frozen=True, eq=False)
class BlockTasks(Sequence[tuple[Any, ...]]):
    """The arguments (block, first row's position, *shared) of a task for each block, read late."""

    source: CensusSource
    size: int
    shared: tuple[Any, ...]

    def __len__(self) -> int:
        return -(-self.source.rows // self.size)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for number, block in enumerate(self.source.blocks(self.size)):
            yield block, number * self.size, *self.shared

    @overload
    def __getitem__(self, position: int) -> tuple[Any, ...]: ...
    @overload
    def __getitem__(self, position: slice) -> list[tuple[Any, ...]]: ...
    def __getitem__(self, position: int | slice) -> Any:
        return list(self)[position]


def is_parquet(path: str | os.PathLike[str]) -> bool:
    """Tell whether a census at `path` is read in blocks: a Parquet file, or a folder of them."""
    return Path(path).suffix.lower() in _PARQUET_SUFFIXES or Path(path).is_dir()


def open_census(census: Any, text: Sequence[str]) -> CensusSource:
    """Take a table or a path. In a text file, the columns named in `text` keep their spelling."""
    source: CensusSource
    if not isinstance(census, str | os.PathLike):
        source = CensusFrame(to_frame(census))
    elif is_parquet(census):
        source = CensusFiles.at(Path(census))
    else:
        from eub_pm.tables.files.read import read_table

        frame = read_table(census, text=text)
        source = CensusFrame(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)))
    if not source.rows:
        raise DataError("The census has no rows.")
    return source


def _parquet_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    # Spark writes folders that are named like files.
    named = (each for each in path.rglob("*") if each.suffix.lower() in _PARQUET_SUFFIXES)
    files = sorted(each for each in named if each.is_file() and each.name[0] not in "._")
    if not files:
        raise DataError(f"The folder {str(path)!r} holds no .parquet file.")
    return files


def _partition(path: Path) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in path.parent.parts if "=" in folder)
    return {name: None if value == _NO_PARTITION else unquote(value) for name, value in pairs}


def _stamps(paths: Sequence[Path]) -> tuple[tuple[int, int], ...]:
    return tuple((each.st_size, each.st_mtime_ns) for each in map(os.stat, paths))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (OSError, pyarrow.ArrowException) as error:
        raise DataError(f"The census {str(path)!r} cannot be read as Parquet: {error}") from error

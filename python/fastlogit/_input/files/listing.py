"""Finds the files that paths, folders and globs stand for."""

import functools
import glob
import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlparse

from ..._errors import DataError, DataWarning, listing, suggestion, warn
from ..data import UserData
from . import lakes
from .csv_options import Csv
from .formats import RANKS
from .partitions import named_values
from .reader import Reader

_ENDINGS = [[ending for reader in rank for ending in reader.endings] for rank in RANKS]
_COMPRESSED = r"(\.(gz|gzip|bz2|xz|zst|zstd|lz4|zip|snappy|brotli))?$"
_DATA_FILES = [rf"\.({'|'.join(endings)}){_COMPRESSED}" for endings in _ENDINGS]  # by rank
_DATA_FILES[0] += r"|^(part-[^.]*|\d+_\d+[^.]*)$"  # Hadoop's and Hive's files have no ending
_DATA_FILES[1] += rf"|^part-.*\.json{_COMPRESSED}"  # and Spark gives this one to JSON Lines
_ABOUT_THE_DATA = re.compile(
    r"^(readme|licen[cs]e)|\.(md|rst|pdf|html|json|ya?ml|crc|log|py|r|ipynb|sql)$", re.IGNORECASE
)


class Listed(NamedTuple):
    """A file to be read, with the options that it was given."""

    path: str
    csv: Csv | None
    partition: dict[str, str | None]  # from folders named as in year=2024
    reader: Reader | None = None  # if the log of a table has given one


def _is_hidden(path: Path, root: Path) -> bool:
    """Whether the file is one to pass over, such as _SUCCESS, a checksum, an unfinished write or Excel's lock."""
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in path.relative_to(root).parts)


def _in_folder(folder: Path) -> list[Path]:
    """The data files below a folder, and the folders of any Delta tables, whose logs list their files."""

    def fail(error: OSError) -> None:
        raise DataError(f"Cannot list {error.filename}: {error.strerror}.") from error

    files: list[Path] = []
    tables: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        kind = lakes.kind_of_table(Path(parent)) if folders else None
        if kind == lakes.DELTA:
            tables.append(Path(parent))
            folders.clear()
        elif kind:
            raise lakes.refusal(Path(parent), kind)
        else:
            files += (Path(parent, name) for name in names)
    files = [file for file in files if not _is_hidden(file, folder)]
    by_rank = [[file for file in files if re.search(form, file.name, re.IGNORECASE)] for form in _DATA_FILES]
    by_rank[0] += (table for table in tables if not _is_hidden(table, folder))
    found = next(filter(None, by_rank), [])
    others = sorted(file.name for file in {*files} - {*found} if not _ABOUT_THE_DATA.search(file.name))
    if found and others:
        warn(
            f"In {folder}, {listing(others)} will not be read, for want of a known ending or one like the others'. "
            "To choose the files, use a glob.",
            DataWarning,
        )
    return found


def _natural_order(path: Path) -> list[int | str]:
    """A sort key by which part.10 follows part.9, so that predictions keep the order in which rows were written."""
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"([0-9]+)", str(path)))]


def _expand(given: str) -> tuple[Path, list[Path]]:
    """Expands a path, folder or glob. It returns the folder below which names may hold columns, and the files."""
    if re.match(r"\w\w+://", given):
        if not given.startswith("file://"):
            raise DataError(
                f"{given} is not a local path. "
                "Read it with pyarrow.dataset, Polars, Dask or Spark, and pass what that gives."
            )
        from urllib.request import url2pathname  # which knows Windows' drives

        given = url2pathname(urlparse(given).path)
    path = Path(given).expanduser()
    if path.is_dir():
        found = _in_folder(path)
        if not found:
            raise DataError(
                f"The folder {path} has no file that ends in {', '.join(chain(*_ENDINGS))}. For others, use a glob."
            )
        return path, found
    if path.exists():
        return path.parent, [path]
    wild = next((k for k, part in enumerate(path.parts) if glob.has_magic(part)), None)
    if wild is None:
        beside = os.listdir(path.parent) if path.parent.is_dir() else []
        hint = suggestion(path.name, beside, "files beside it") if beside else "Check the path."
        raise DataError(f"There is no file {path}. {hint}")
    root = Path(*path.parts[:wild])
    matches = [Path(match) for match in glob.glob(str(path), recursive=True)]
    matches = [match for match in matches if not _is_hidden(match, root) or path.name.startswith((".", "_"))]
    files: list[Path] = []
    for match in matches:
        files += _in_folder(match) if match.is_dir() else [match]
    files = list(set(files))
    if not files:
        raise DataError(f"No file matches {path}. Check the pattern.")
    return root, files


def _live_readers(found: list[Path]) -> list[tuple[Path, Reader | None]]:
    """The files, but for a Delta table those that its log lists. A file in no table has no reader yet."""

    @functools.cache
    def enclosing_table(folder: Path) -> Path | None:
        kind = lakes.kind_of_table(folder)
        if kind is None:
            return None if folder == folder.parent else enclosing_table(folder.parent)
        if kind != lakes.DELTA:
            raise lakes.refusal(folder, kind)
        return folder

    live_files = functools.cache(lakes.live_files)
    readers: dict[tuple[Path, Path | None], Reader | None] = {}  # by file and table, since tables may share files
    whole_tables = {Path(os.path.abspath(path)) for path in found if path.is_dir()}
    for table in whole_tables:
        readers |= {(file, table): reader for file, reader in live_files(table).items()}
    for path in found:
        file = Path(os.path.abspath(path))
        if file in whole_tables:
            continue
        owner = enclosing_table(file.parent)
        if owner in whole_tables:
            continue
        if owner is None:
            readers[path, None] = None
        elif file in live_files(owner):
            readers[file, owner] = live_files(owner)[file]
    for table in {table for _, table in readers if table} - whole_tables:
        if not all(file.is_relative_to(table) for file in live_files(table)):
            warn(
                f"The Delta table {table} also has files outside its folder, which will not be read. "
                "To read them, give the table's folder, and choose rows with row_selection.",
                DataWarning,
            )
    if not readers:
        raise DataError(f"The Delta table at {found[0]} has no live rows in these files.")
    return [(file, readers[file, table]) for file, table in sorted(readers, key=lambda key: _natural_order(key[0]))]


def list_files(data: UserData, csv: Csv | None = None) -> Iterator[Listed]:
    """Yields the files that `data` stands for, in the order in which they are read."""
    if isinstance(data, list | tuple):
        for item in data:
            yield from list_files(item, csv)
    elif isinstance(data, Csv):
        yield from list_files(data.path, data)
    else:
        root, found = _expand(os.fsdecode(data))
        if found == [Path(data).expanduser()] and not found[0].is_dir():
            yield Listed(str(found[0]), csv, {})
            return
        for file, reader in _live_readers(found):
            folders = () if reader else file.relative_to(root).parts[:-1]
            yield Listed(str(file), csv, named_values(folders), reader)

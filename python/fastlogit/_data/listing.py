"""Finds the files that paths, folders and globs stand for, and the columns that their folders' names hold."""

import contextlib
import datetime
import functools
import glob
import os
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlparse

from .._columns.column import truth_of
from .._errors import DataError, DataWarning, listing, suggestion, warn
from .csv_options import Csv
from .data import UserData
from .formats import RANKS, lakes
from .formats.reader import Reader

_ENDINGS = [[ending for reader in rank for ending in reader.endings] for rank in RANKS]
_COMPRESSED = r"(\.(gz|gzip|bz2|xz|zst|zstd|lz4|zip|snappy|brotli))?$"
_DATA_FILES = [rf"\.({'|'.join(endings)}){_COMPRESSED}" for endings in _ENDINGS]  # by rank
_DATA_FILES[0] += r"|^(part-[^.]*|\d+_\d+[^.]*)$"  # Hadoop's and Hive's files have no ending
_DATA_FILES[1] += rf"|^part-.*\.json{_COMPRESSED}"  # and Spark gives this one to JSON Lines
_ABOUT_THE_DATA = re.compile(
    r"^(readme|licen[cs]e)|\.(md|rst|pdf|html|json|ya?ml|crc|log|py|r|ipynb|sql)$", re.IGNORECASE
)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Listed(NamedTuple):
    path: str
    csv: Csv | None
    partition: dict[str, Any]  # from folders named as in year=2024
    reader: Reader | None = None  # if the log of a table has given one


def _is_hidden(path: Path, root: Path) -> bool:
    """Such as _SUCCESS, .crc files, the folders of unfinished writes, and Excel's locks."""
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in path.relative_to(root).parts)


def _in_folder(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise DataError(f"Cannot list {error.filename}: {error.strerror}.") from error

    files: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        if folders and (kind := lakes.kind_of_table(Path(parent))) not in (None, lakes.DELTA):
            raise lakes.refusal(Path(parent), str(kind))
        files += (Path(parent, name) for name in names)
    files = [file for file in files if not _is_hidden(file, folder)]
    by_rank = ([file for file in files if re.search(form, file.name, re.IGNORECASE)] for form in _DATA_FILES)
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
    """So that part.10 follows part.9, and predictions come in the order that the rows were written."""
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"([0-9]+)", str(path)))]


def _expand(given: str) -> tuple[Path, list[Path]]:
    """The folder below which names may hold columns, and the files."""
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
        files = _in_folder(path)
        if not files:
            raise DataError(
                f"The folder {path} has no file that ends in {', '.join(chain(*_ENDINGS))}. For others, use a glob."
            )
        return path, files
    if path.exists():
        return path.parent, [path]
    wild = next((k for k, part in enumerate(path.parts) if glob.has_magic(part)), None)
    if wild is None:
        beside = os.listdir(path.parent) if path.parent.is_dir() else []
        raise DataError(
            f"There is no file {path}. "
            f"{suggestion(path.name, beside, 'files beside it') if beside else 'Check the path.'}"
        )
    root = Path(*path.parts[:wild])
    matches = [Path(match) for match in glob.glob(str(path), recursive=True)]
    matches = [match for match in matches if not _is_hidden(match, root) or path.name.startswith((".", "_"))]
    files = [*{file for match in matches for file in (_in_folder(match) if match.is_dir() else [match])}]
    if not files:
        raise DataError(f"No file matches {path}. Check the pattern.")
    return root, files


def _live_readers(files: list[Path]) -> dict[Path, Reader | None]:
    """Without the files that the log of a table round them has retired. A file in no table has no reader yet."""

    @functools.cache
    def table_at(folder: Path) -> Mapping[Path, Reader] | None:
        if (kind := lakes.kind_of_table(folder)) is None:
            return None if folder == folder.parent else table_at(folder.parent)
        if kind != lakes.DELTA:
            raise lakes.refusal(folder, kind)
        return lakes.live_files(folder)

    readers: dict[Path, Reader | None] = {}
    for file in files:
        whole = Path(os.path.abspath(file))
        if (live := table_at(whole.parent)) is None or whole in live:
            readers[file] = None if live is None else live[whole]
    if not readers:
        raise DataError(f"The Delta table at {files[0].parent} has no live rows in these files.")
    return readers


def _listed(data: UserData, csv: Csv | None = None) -> Iterator[Listed]:
    if isinstance(data, list | tuple):
        for item in data:
            yield from _listed(item, csv)
    elif isinstance(data, Csv):
        yield from _listed(data.path, data)
    else:
        root, files = _expand(os.fsdecode(data))
        readers = {files[0]: None} if files == [Path(data).expanduser()] else _live_readers(files)
        for file in sorted(readers, key=_natural_order):
            folders = () if readers[file] else file.relative_to(root).parts[:-1]
            pairs = (part.split("=", 1) for part in folders if "=" in part[1:])
            partition = {unquote(key): None if value == _NULL_PARTITION else unquote(value) for key, value in pairs}
            yield Listed(str(file), csv, partition, readers[file])


# A leading zero marks an identifier, such as a postcode, and so do more digits than a float has.
_PARTITION_TYPES: dict[str, Callable[[str], object]] = {
    r"-?(0|[1-9][0-9]{0,17})": int,
    r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]+)?|NaN|-?Infinity": float,
    r"(?i)true|false": truth_of,
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9:.]+)?": datetime.datetime.fromisoformat,
}


_PART_OF_A_DATE = re.compile(r"(.*[_.])?(month|mon|mm|day|dd|doy|week|hour|hr|hh|minute|min)", re.IGNORECASE)


def _converter(key: str, texts: set[str]) -> Callable[[str], object]:
    if _PART_OF_A_DATE.fullmatch(key) and all(re.fullmatch("[0-9]{1,3}", text) for text in texts):
        return int  # padded so that the folders sort
    forms = _PARTITION_TYPES.items()
    return next((convert for form, convert in forms if all(re.fullmatch(form, text) for text in texts)), str)


def list_files(data: UserData) -> list[Listed]:
    files = list(_listed(data))
    for key in {key for file in files for key in file.partition}:
        texts = {text for file in files if (text := file.partition.get(key)) is not None}
        convert = _converter(key, texts)
        with contextlib.suppress(ValueError):
            values = {text: convert(text) for text in texts}
            if len(set(values.values())) == len(values):  # 1.1 and 1.10 are labels
                for file in (file for file in files if key in file.partition):
                    file.partition[key] = values.get(file.partition[key])
    return files

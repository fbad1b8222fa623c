"""Finds the files that paths, folders and globs stand for, and the columns that their folders' names hold."""

import contextlib
import datetime
import glob
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlparse

from .._engine.columns import truth_of
from .._errors import DataError, DataWarning, listing, suggestion, warn
from .csv_options import Csv

_DATA_FILE = re.compile(
    r"\.(parquet|parq|pq|arrows?|feather|ipc|xdf|csv|tsv)(\.(gz|gzip|bz2|xz|zst|zstd|lz4|zip|snappy|brotli))?$"
    r"|^(part-[^.]*|\d+_\d+[^.]*)$",  # Hadoop's and Hive's files have no ending
    re.IGNORECASE,
)
_ABOUT_THE_DATA = re.compile(
    r"^(readme|licen[cs]e)|\.(md|rst|pdf|html|json|ya?ml|crc|log|py|r|ipynb|sql)$", re.IGNORECASE
)
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Listed(NamedTuple):
    path: str
    csv: Csv | None
    partition: dict[str, Any]  # from folders named as in year=2024


def _is_hidden(path: Path, root: Path) -> bool:
    """Such as _SUCCESS, .crc files, and the folders of unfinished writes."""
    return any(part.startswith((".", "_")) and "=" not in part for part in path.relative_to(root).parts)


def _in_folder(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise DataError(f"Cannot list {error.filename}: {error.strerror}.") from error

    files = [
        Path(parent, name) for parent, _, names in os.walk(folder, onerror=fail, followlinks=True) for name in names
    ]
    files = [file for file in files if not _is_hidden(file, folder)]
    found = [file for file in files if _DATA_FILE.search(file.name)]
    others = sorted(file.name for file in {*files} - {*found} if not _ABOUT_THE_DATA.search(file.name))
    if found and others:
        warn(
            f"In {folder}, {listing(others)} will not be read, for want of a known ending. "
            "To choose the files, use a glob.",
            DataWarning,
        )
    return found


def _natural_order(path: Path) -> list[Any]:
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
        given = unquote(urlparse(given).path)
    path = Path(given).expanduser()
    if path.is_dir():
        files = _in_folder(path)
        if not files:
            raise DataError(
                f"The folder {path} has no CSV, Parquet, Arrow or .xdf files. For files with other endings, use a glob."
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


def _listed(data: Any, csv: Csv | None = None) -> Iterator[Listed]:
    if isinstance(data, list | tuple):
        for item in data:
            yield from _listed(item, csv)
    elif isinstance(data, Csv):
        yield from _listed(data.path, data)
    else:
        root, files = _expand(os.fsdecode(data))
        for file in sorted(files, key=_natural_order):
            pairs = (part.split("=", 1) for part in file.relative_to(root).parts[:-1] if "=" in part[1:])
            yield Listed(
                str(file),
                csv,
                {unquote(key): None if value == _NULL_PARTITION else unquote(value) for key, value in pairs},
            )


_PARTITION_TYPES: dict[str, Callable[[str], Any]] = {
    r"-?[0-9]{1,18}": int,
    r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?": float,
    r"(?i)true|false": truth_of,
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9:.]+)?": datetime.datetime.fromisoformat,
}


def list_files(data: Any) -> list[Listed]:
    files = list(_listed(data))
    for key in {key for file in files for key in file.partition}:
        texts = {file.partition.get(key) for file in files} - {None}
        convert = next(
            (each for form, each in _PARTITION_TYPES.items() if all(re.fullmatch(form, str(text)) for text in texts)),
            str,
        )
        with contextlib.suppress(ValueError):
            values = {text: convert(str(text)) for text in texts}
            if len(set(values.values())) == len(values):  # 1.1 and 1.10 are labels
                for file in (file for file in files if key in file.partition):
                    file.partition[key] = values.get(file.partition[key])
    return files

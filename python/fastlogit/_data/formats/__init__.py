"""A reader for each kind of file. To add a format, write a Reader and list it here."""

from .columnar import ArrowFile, ParquetFile
from .reader import Reader
from .xdf import XdfFile

READERS: tuple[type[Reader], ...] = (XdfFile, ParquetFile, ArrowFile)  # any other file is read as CSV
ENDINGS = ("csv", "tsv", *(ending for reader in READERS for ending in reader.endings))  # of a folder's data files


def reader_for(path: str) -> type[Reader] | None:
    with open(path, "rb") as file:
        head, ending = file.read(64), path.lower().rpartition(".")[2]
    return next((reader for reader in READERS if head.startswith(reader.marks) or ending in reader.endings), None)

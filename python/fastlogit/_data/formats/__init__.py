"""A reader for each kind of file. To add a format, write a Reader and list it here."""

from .columnar import ArrowFile, ParquetFile
from .delimited import CsvFile
from .json_lines import JsonLinesFile
from .labelled import LabelledFile, SasFile, SasTransportFile, SpssFile, StataFile
from .reader import Reader
from .workbook import Workbook
from .xdf import XdfFile

# In a folder, only the files of the first rank that has any are read: a workbook beside CSV files is their codebook.
RANKS: tuple[tuple[type[Reader], ...], ...] = (
    (XdfFile, ParquetFile, ArrowFile, CsvFile),
    (StataFile, SpssFile, SasFile, SasTransportFile, JsonLinesFile),
    (Workbook,),
)


def reader_for(path: str, as_csv: bool) -> type[Reader]:
    """With `as_csv`, only a reader that takes some of a Csv's options."""
    with open(path, "rb") as file:
        head = file.read(64)
    readers = [reader for rank in RANKS for reader in rank if issubclass(reader, CsvFile | LabelledFile) or not as_csv]
    return next((reader for reader in readers if reader.claims(path, head)), CsvFile)

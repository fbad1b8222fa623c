"""A reader for each kind of file. To add a format, write a Reader and list it here."""

import itertools

from .columnar import ArrowFile, ParquetFile
from .packages.labelled import LabelledFile
from .packages.package_formats import SasFile, SasTransportFile, SpssFile, SpssPortableFile, StataFile
from .reader import Reader, ending_of
from .text.delimited import CsvFile
from .text.json_lines import JsonLinesFile, begins_as_json
from .workbooks.workbook import Workbook
from .xdf import XdfFile

# In a folder, only the files of the first rank that has any are read: a workbook beside CSV files is their codebook.
RANKS: tuple[tuple[type[Reader], ...], ...] = (
    (XdfFile, ParquetFile, ArrowFile, CsvFile),
    (StataFile, SpssFile, SpssPortableFile, SasFile, SasTransportFile, JsonLinesFile),
    (Workbook,),
)


def reader_for(path: str, as_csv: bool) -> type[Reader]:
    """Chooses a file's reader. With `as_csv`, text that could be CSV is read so, whatever its ending."""
    with open(path, "rb") as file:
        head = file.read(64)
    for reader in itertools.chain.from_iterable(RANKS):
        if not as_csv or issubclass(reader, Workbook | LabelledFile):
            is_claimed = reader.claims(path, head)
        else:
            is_claimed = reader is JsonLinesFile and ending_of(path) not in CsvFile.endings and begins_as_json(path)
        if is_claimed:
            return reader
    return CsvFile

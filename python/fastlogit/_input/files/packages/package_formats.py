"""Recognises each file format of Stata, SPSS and SAS, and says how pyreadstat reads it."""

from ...._errors import DataError, DataWarning, FormulaError, listing, warn
from ..reader import Group
from . import transport
from .labelled import LabelledFile
from .package_times import sas_scale, spss_scale, stata_scale


class StataFile(LabelledFile):
    """Stata's .dta file."""

    function = "read_dta"
    endings = ("dta",)
    marks = (b"<stata_dta>",)
    time_scale = stata_scale

    def __init__(self, path: str, group: Group) -> None:
        super().__init__(path, group)
        head = _head(path)
        is_unicode = head.startswith(self.marks) and b"<release>117" not in head  # as files are since Stata 14
        self._states_encoding = is_unicode or bool(group.options and group.options.encoding)


class SpssFile(LabelledFile):
    """SPSS's .sav file, compressed or not."""

    function = "read_sav"
    endings = ("sav", "zsav")
    marks = (b"$FL2@(#)", b"$FL3@(#)")
    time_scale = spss_scale


class SpssPortableFile(LabelledFile):
    """SPSS's portable .por file."""

    function = "read_por"
    endings = ("por",)
    time_scale = spss_scale

    @classmethod
    def claims(cls, path: str, head: bytes) -> bool:
        """It is text, which begins with a title in each of several character sets."""
        return b"SPSS PORT FILE" in head or "SPSS PORT FILE".encode("cp500") in head

    def __init__(self, path: str, group: Group) -> None:
        if group.options and group.options.encoding:
            raise FormulaError(f"{path} is an SPSS portable file, which lists its own characters. Leave out encoding.")
        super().__init__(path, group)


class SasFile(LabelledFile):
    """SAS's .sas7bdat file."""

    function = "read_sas7bdat"
    endings = ("sas7bdat",)
    time_scale = sas_scale
    marks = (bytes(12) + b"\xc2\xea\x81\x60",)


class SasTransportFile(LabelledFile):
    """SAS's transport file, of which only the first table is read."""

    function = "read_xport"
    endings = ("xpt",)
    time_scale = sas_scale
    marks = (b"HEADER RECORD*******LIB", b"**COMPRESSED** **COMPRESSED**")

    def __init__(self, path: str, group: Group) -> None:
        if _head(path).startswith(self.marks[1]):
            raise DataError(f"{path} was written by PROC CPORT, which only SAS reads. Save it with the XPORT engine.")
        super().__init__(path, group)
        self._rows, tables = transport.contents(path, self._row_bytes)
        if len(tables) > 1:
            warn(
                f"{path} holds several tables. The first, {tables[0]}, is read, and not {listing(tables[1:])}. To fit "
                "another, save it in a file of its own.",
                DataWarning,
            )


def _head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(64)


def is_labelled_file(path: str) -> bool:
    """Whether the file is of a format that can have value labels or its own scales of time."""
    try:
        head = _head(path)
    except OSError:  # which its reader will report
        return False
    return any(reader.claims(path, head) for reader in LabelledFile.__subclasses__())

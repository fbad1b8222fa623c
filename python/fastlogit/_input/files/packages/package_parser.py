"""Calls pyreadstat, and decodes a file's text where pyreadstat cannot or where the user names the encoding."""

import codecs
import contextlib
from typing import Any

from ...._errors import DataError, DataWarning, import_extra, warn

_BYTE_FOR_BYTE = "ISO-8859-1"  # any bytes are text in this encoding, and can be recovered from it
_SIGNS_OF_ENCODING = ("encoding", "character set")  # in ReadStat's errors


def _windows_1252(raw: bytes) -> str:
    try:
        return raw.decode("cp1252")
    except UnicodeDecodeError:  # it leaves five bytes undefined
        return raw.decode("latin-1")


class Parser:
    """Reads one file. Its encoding is the user's, or else its own, with Windows-1252 for text that is not in that."""

    def __init__(self, path: str, function: str, encoding: str | None) -> None:
        self._path = path
        self._function = function
        self._given = encoding
        self._is_raw = encoding is not None  # pyreadstat hands over the bytes, to be decoded here
        self._stated = "utf-8"
        self._refusal = ""  # why pyreadstat cannot read a SAS file, which is then left to pandas
        self._has_warned = False
        self.guessed: set[str] = set()  # texts that were read as Windows-1252 for want of a better encoding

    def call(self, **options: object) -> tuple[dict[str, Any], Any]:
        """pyreadstat's columns and metadata. Their text must go through `decoded`."""
        columns, metadata = self._by_pandas(options) if self._refusal else self._by_pyreadstat(options)
        with contextlib.suppress(LookupError):
            stated = codecs.lookup(metadata.file_encoding or "utf-8").name
            if not (self._is_raw and stated == "iso8859-1"):  # which may be only the one that was asked for
                self._stated = stated
        return columns, metadata

    def _by_pyreadstat(self, options: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        pyreadstat = import_extra("pyreadstat", "readstat")
        if self._is_raw:
            options["encoding"] = _BYTE_FOR_BYTE
        try:
            columns, metadata = getattr(pyreadstat, self._function)(self._path, output_format="dict", **options)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
            is_text = isinstance(error, UnicodeDecodeError) or any(sign in str(error) for sign in _SIGNS_OF_ENCODING)
            if is_text and not self._is_raw and self._function != "read_por":  # which takes no encoding
                self._is_raw = True
            elif self._function == "read_sas7bdat":
                self._is_raw = True
                self._refusal = str(error)
            else:
                raise ValueError(str(error)) from error
            raise Reread from error
        return columns, metadata

    def _by_pandas(self, options: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        from . import sas_by_pandas

        found = sas_by_pandas.read(self._path, **options)
        if options.get("row_offset") == 0 and not self._has_warned:
            self._has_warned = True
            warn(
                f"pyreadstat cannot read {self._path} ({self._refusal}), so pandas read it. That checks less: make "
                "sure that the file is whole.",
                DataWarning,
            )
        return found

    def decoded(self, text: str) -> str:
        """Decodes text that pyreadstat handed over byte for byte. Other text is returned as it is."""
        if not self._is_raw or text.isascii():
            return text
        try:
            raw = text.encode(_BYTE_FOR_BYTE)
        except UnicodeEncodeError:  # Stata's long strings come decoded
            return text
        try:
            return raw.decode(self._given or self._stated)
        except UnicodeDecodeError as error:
            if self._given:
                raise DataError(
                    f"{self._path} has text that is not in the encoding {self._given}: {raw!r}. Give another."
                ) from error
        guess = _windows_1252(raw)
        self.guessed.add(guess)
        return guess


class Reread(Exception):
    """The file's text is to be read in another way from here on, and so are the names of its columns."""

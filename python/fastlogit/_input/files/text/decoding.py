"""Decompresses a text file, finds its encoding, and gives its bytes in UTF-8."""

import bz2
import codecs
import contextlib
import gzip
import lzma
import re
import zipfile
from collections.abc import Generator, Iterator
from typing import Any

import pyarrow as pa

from ...._errors import DataError, DataWarning, warn

_BYTE_ORDER_MARKS = {  # byte order marks; UTF-32's come first because they begin with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@contextlib.contextmanager
def _only_member(path: str) -> Iterator[Any]:
    """Opens the one file in a zip archive."""
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(members) != 1:
            raise DataError(f"{path} holds {len(members)} files. Unpack it, and give the folder.")
        with archive.open(members[0]) as member:
            yield member


def _decompressed(path: str) -> Any:
    """Opens a file for its decompressed bytes. Its first bytes tell the compression."""
    with open(path, "rb") as file:
        head = file.read(10)
    if head.startswith(b"BZh") and head[4:] == b"1AY&SY":
        return bz2.open(path)
    for magic, codec in ((b"\x28\xb5\x2f\xfd", "zstd"), (b"\x04\x22\x4d\x18", "lz4")):
        if head.startswith(magic):
            return pa.input_stream(path, compression=codec)
    if head.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if head.startswith(b"\xfd7zXZ"):
        return lzma.open(path)
    if head.startswith(b"PK\x03\x04"):
        return _only_member(path)
    return open(path, "rb")


def first_text(path: str) -> bytes:
    """The beginning, roughly, for telling what kind of text it is."""
    with _decompressed(path) as file:
        head: bytes = file.read(1024)
    return head.decode(_marked_encoding(head) or "utf-8", errors="ignore").lstrip("\ufeff").encode()


def _marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte order mark, or UTF-16's pattern of zeros, shows."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by a zero beside each ASCII character.
    even, odd = (head[start:400:2].count(0) for start in (0, 1))
    if max(even, odd) > len(head[:400]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


# Windows' code pages give the same bytes to different letters, and detectors cannot tell them apart from a few names.
# These are the letters that the Latin pages share, and the others in places where a Western language has them.
_WESTERN = re.compile(
    r"[áâäéëíóôöúüßàå]|ç(?=[aouãõ])|ã(?=[oe])|õ(?=e)|(?<=[aeiouáéíóú])ñ(?=[aeiouáéíóú])|(?<=[aeiou])ï|[îû](?=[tlnmr])"
    r"|(?<=\w)[èê](?=[^\Waeiou]+e|s\b|t\b)|[øæ](?=[^\Waeiou])(?<![aeiou]æ)|[\u2019\u2013\u2014\u00b4]"
    r"|[\u2018\u201c\u201d\u2026€°®™©«»²µºª](?![a-z])|(?<!\w)[\u2018\u201c«µ°€£¥§¿¡±\u00d7½¼¾•·]|\u00a0"
)
_OTHER_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949")


def _doubtful_word(text: str) -> str | None:
    """The first word that does not look Western European, if there is one."""
    for word in dict.fromkeys(re.findall(r"(?<![A-Za-z])[A-Za-z]*+[^\0-\x7f][^\0-@\[-`{-\x7f]*+", text)):
        if not _WESTERN.sub("", word.lower()).isascii() or re.search(r"[^\W\0-\x7f]{3}|^[^\W\0-\x7f]{2}$", word):
            return str(word)
    return None


def _warn_of_code_page(path: str, word: str) -> None:
    readings = {page: word.encode("cp1252").decode(page, errors="replace") for page in _OTHER_PAGES}
    others = [f"{text!r} in {page}" for page, text in readings.items() if text != word and "\ufffd" not in text]
    warn(
        f"{path} is not UTF-8, and was read as Windows-1252, which gives {word!r}. It would be "
        f"{', '.join(others) or 'different in another code page'}. Name the encoding with Csv(..., encoding=...).",
        DataWarning,
    )


class _GuessingDecoder:
    """Reads UTF-8, or Windows-1252 if most of the first characters beyond ASCII are not UTF-8."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._decoder: codecs.IncrementalDecoder = codecs.getincrementaldecoder("utf-8")()
        self._is_settled = False

    def getstate(self) -> tuple[bytes, int]:
        return self._decoder.getstate()

    def decode(self, block: bytes, final: bool) -> str:
        pending = self.getstate()[0]
        try:
            text = self._decoder.decode(block, final)
        except UnicodeDecodeError:
            lenient = (pending + block).decode(errors="replace")
            beyond_ascii = len(lenient) - len(lenient.encode("ascii", errors="ignore"))
            if self._is_settled or 2 * lenient.count("\ufffd") <= beyond_ascii:
                raise
            self._decoder = codecs.getincrementaldecoder("cp1252")()
            self._is_settled = True
            text = self._decoder.decode(pending + block, final)
            if word := _doubtful_word(text):
                _warn_of_code_page(self._path, word)
        self._is_settled |= not text.isascii()
        return text


def utf8_blocks(path: str, encoding: str | None, size: int) -> Generator[bytes, None, None]:
    """Yields the file in UTF-8, reading `size` bytes at a time. The last block is empty."""
    with _decompressed(path) as file:
        block = file.read(size)
        encoding = encoding or _marked_encoding(block)
        if not encoding and b"\0" in block[:4096]:
            raise DataError(
                f"{path} is not text, nor of a format that fastlogit reads. "
                "If it is compressed, unpack it; otherwise export it as CSV or Parquet."
            )
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else _GuessingDecoder(path)
        keeps_ascii = encoding is None or codecs.lookup(encoding).name == "utf-8"
        is_first = True
        while True:
            if keeps_ascii and block.isascii() and not decoder.getstate()[0]:
                yield block
            else:
                try:
                    text = decoder.decode(block, not block)
                except UnicodeError as error:
                    tried = encoding or "UTF-8 or Windows-1252"
                    raise DataError(
                        f"{path} is not {tried} throughout ({getattr(error, 'reason', error)}). "
                        "If it is not damaged, name its encoding with Csv(..., encoding=...)."
                    ) from error
                yield (text.lstrip("\ufeff") if is_first else text).encode()
            if not block:
                return
            block = file.read(size)
            is_first = False

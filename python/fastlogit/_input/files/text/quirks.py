"""What some programs do to a CSV file's records: escapes with a backslash, and a footer below the last row."""

import re

from ...._errors import DataError, DataWarning, counted, warn
from .dialect import Dialect, records, split_lines
from .number_forms import looks_numeric, means_missing

FOOTER_BYTES = 1 << 16  # at the end of a file, in which a footer must lie
_MOST_FOOTER_LINES = 20  # that are found without being told

_DOUBLED = rb'"(?:[^"]|"")*+"'
_ESCAPED = rb'"(?:[^"\\]|\\.)*+"'


def _well_formed(quoted: bytes, delimiter: bytes) -> re.Pattern[bytes]:
    """A pattern for a line whose quoted cells all match `quoted`."""
    cell = rb'(?:%s|[^"%s\r\n][^%s\r\n]*+|)' % (quoted, delimiter, delimiter)
    return re.compile(rb"%s(?:[%s]%s)*+\r?" % (cell, delimiter, cell), re.DOTALL)


def escapes_quotes(text: bytes, delimiters: str) -> bool:
    """Whether a quote in a cell is written \\", as Spark writes it. Only an otherwise malformed line shows it."""
    if b"\\" not in text:
        return False
    delimiter = re.escape(delimiters).encode()
    doubled, escaped = (_well_formed(form, delimiter) for form in (_DOUBLED, _ESCAPED))
    lines = (line for line in text.split(b"\n")[:-1] if b'\\"' in line)
    return any(escaped.fullmatch(line) and not doubled.fullmatch(line) for line in lines)


def with_doubled_quotes(text: bytes, delimiter: str) -> bytes:
    """Rewrites whole records that have Spark's backslash escapes in the usual form."""

    def rewritten(cell: re.Match[bytes]) -> bytes:
        return re.sub(rb'\\(["\\])', lambda found: b'""' if found[1] == b'"' else found[1], cell[0])

    if b"\\" not in text:
        return text
    return re.sub(rb"(?<![^%s\r\n])%s" % (re.escape(delimiter).encode(), _ESCAPED), rewritten, text, flags=re.DOTALL)


def _footer_lines(lines: list[str], dialect: Dialect) -> int:
    """The number of last lines that are a footer: they stand apart, or have words where a number belongs."""

    def cells(line: str) -> list[str]:
        return next((record.cells for record in records([line], dialect.delimiter)), [])

    ending = [cells(line) for line in lines[-_MOST_FOOTER_LINES - 2 :]]
    last = max((k for k, row in enumerate(ending) if len(row) >= len(dialect.names)), default=0)
    footer = ending[last + 1 :]
    ends_a_quoted_cell = "".join(lines[len(lines) - len(footer) :]).count('"') % 2
    if not last or not any(footer) or ends_a_quoted_cell:
        return 0
    stands_apart = not footer[0] and bool(ending[last - 1])
    is_prose = dialect.starts_with_numbers and all(
        re.search(r"[^\W\d]{4}", row[0]) and not (looks_numeric(row[0]) or means_missing(row[0]))
        for row in footer
        if row
    )
    looks_like_a_row = any(len(row) > 1 and all(map(looks_numeric, row[:2])) for row in footer)
    return len(footer) if (stands_apart and not looks_like_a_row) or is_prose else 0


def without_footer(text: bytes, dialect: Dialect, given: int | None, path: str) -> bytes:
    """Cuts the footer from `text`, which ends the file. `given` is the user's number of lines, if any."""
    ending = text[-FOOTER_BYTES:].decode(errors="ignore")
    lines = split_lines(ending.rstrip(" \t\r\n\x1a"))
    count = _footer_lines(lines, dialect) if given is None else given
    if not count:
        return text
    if count >= len(lines):
        raise DataError(f"skip_footer={count} reaches beyond the last {counted(len(lines), 'line')} of {path}.")
    if given is None:
        first = next(filter(None, map(str.strip, lines[-count:])))
        warn(
            f"The footer of {path}, from {first[:60]!r}, was skipped. Say so with Csv(..., skip_footer={count}).",
            DataWarning,
        )
    return text[: -len(ending[len("".join(lines[:-count])) :].encode())]

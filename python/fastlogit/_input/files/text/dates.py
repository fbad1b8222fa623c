"""Parses dates as people write them, and dates and durations in ISO 8601's form."""

import contextlib
import datetime
import re

import pyarrow as pa

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _TIME, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?" + _YEAR,  # no one writes the month first with dots
        r"(?P<one>\d\d?)(?P<mark>[-/])(?P<other>\d\d?)(?P=mark)" + _YEAR,
        rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
        rf"{_MONTH}[- ]{_DAY},?[- ]{_YEAR}",
    )
]
_ISO_DURATION = re.compile(r"(-?)P(?:(-?\d{1,8})D)?T(?=\d)(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,12}(?:\.\d+)?)S)?")


def iso_duration(text: str) -> datetime.timedelta | None:
    """Parses an ISO 8601 duration such as PT30H15M00S. Other text gives None."""
    match = _ISO_DURATION.fullmatch(text)
    if match is None:
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    duration = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return -duration if match[1] else duration


def from_iso(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Moments in UTC, or durations, if every text is one in ISO's form. Otherwise the texts."""
    first = texts.drop_null()[:1]
    if not len(first):
        return texts
    for unit in ("us", "ns"):
        for zone in (None, "UTC"):
            with contextlib.suppress(pa.ArrowInvalid):
                first.cast(pa.timestamp(unit, zone))  # failing on every row would be slow
                return texts.cast(pa.timestamp(unit, zone)).cast(pa.timestamp(unit))
    if iso_duration(first[0].as_py()) is not None:
        durations = pa.array([iso_duration(text or "") for text in texts.to_pylist()], pa.duration("us"))
        if durations.null_count == texts.null_count:
            return durations
    return texts


def _month(name: str) -> int:
    """The number of the month whose name begins so, or 0."""
    return next((k for k, month in enumerate(_MONTHS, 1) if month.startswith(name.lower())), 0)


def _moment(parts: dict[str, str | None], day: str | None, month: int) -> datetime.datetime | None:
    """The moment in UTC that a spelling's matched parts give, or None if there is no such date."""
    year = int(parts["year"] or 0)
    hour = int(parts["hour"] or 0)
    if len(parts["year"] or "") == 2:  # the POSIX rule
        year += 1900 if year >= 69 else 2000
    if parts["half"]:
        hour %= 12
        if parts["half"].lower() == "pm":
            hour += 12
    zone = (parts["zone"] or "").replace(":", "")
    east = 0  # minutes ahead of UTC
    if zone.startswith(("+", "-")):
        east = 60 * int(zone[1:3]) + int(zone[3:] or 0)
        if zone.startswith("-"):
            east = -east
    try:
        moment = datetime.datetime(year, month, int(day or 0), hour, int(parts["minute"] or 0))
        return moment + datetime.timedelta(seconds=float((parts["second"] or "0").replace(",", ".")), minutes=-east)
    except (ValueError, OverflowError):
        return None


def readings(text: str) -> tuple[datetime.datetime | None, datetime.datetime | None]:
    """The moment in UTC, or None, if days come first and if months do. Most spellings give the same twice."""
    if len(text) >= 64:
        return None, None
    for spelling in _SPELLINGS:
        match = spelling.fullmatch(text)
        if match:
            break
    else:
        return None, None
    parts = match.groupdict()
    if "one" in parts:
        return _moment(parts, parts["one"], int(parts["other"])), _moment(parts, parts["other"], int(parts["one"]))
    moment = _moment(parts, parts["day"], _month(parts["name"]) if "name" in parts else int(parts["month"]))
    return moment, moment

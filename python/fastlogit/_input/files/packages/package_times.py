"""Dates, times and durations in Stata, SPSS and SAS. Each is a number, whose display format gives its meaning."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from ...columns.column import Array, Floats, Mask

_DAY = 86_400_000_000  # in microseconds
_SECOND = 1_000_000
_FIRST = np.datetime64("0001-01-01", "us")
_END = np.datetime64("10000-01-01", "us")
_MONTHS_IN = {"months": 1, "quarters": 3, "half-years": 6}


class TimeScale(NamedTuple):
    """What a column's stored numbers count, and from when."""

    kind: Literal["date", "moment", "duration", "period"]
    unit: str
    origin: str = "1960-01-01"

    def convert(self, numbers: Floats) -> tuple[pa.Array, Mask]:
        """The values, and which of them lie outside the years 1 to 9999."""
        gaps = np.isnan(numbers)
        is_too_large = np.abs(numbers) > 9e18 / self._longest_unit()  # it would overflow
        microseconds = self._microseconds(np.where(gaps | is_too_large, 0, numbers))
        if self.kind == "duration":
            return pa.array(microseconds, pa.duration("us"), mask=gaps), is_too_large
        moments = np.datetime64(self.origin, "us") + microseconds.astype("timedelta64[us]")
        is_outside = ~gaps & (is_too_large | (moments < _FIRST) | (moments > _END))
        return pa.array(moments if self.kind == "moment" else moments.astype("datetime64[D]"), mask=gaps), is_outside

    def _longest_unit(self) -> int:
        """The greatest length of one unit, in microseconds."""
        return {"milliseconds": 1000, "seconds": _SECOND, "days": _DAY, "weeks": 9 * _DAY}.get(self.unit, 184 * _DAY)

    def _microseconds(self, numbers: Floats) -> Array:
        """Converts stored numbers to microseconds since the origin."""
        whole = np.floor(numbers).astype(np.int64)
        if self.kind != "period":  # the whole part apart, since float64 cannot count microseconds since 1582
            unit = self._longest_unit()
            return np.asarray(whole * unit + np.round((numbers - whole) * unit).astype(np.int64))
        if self.unit == "weeks":  # Stata gives every year 52, of which the first begins on 1 January
            months, days = 12 * (whole // 52), 7 * (whole % 52)
        else:
            months, days = _MONTHS_IN[self.unit] * whole, np.zeros_like(whole)
        origin = np.array(self.origin, dtype="datetime64[M]")
        starts = (origin + months).astype("datetime64[D]") + days
        return np.asarray((starts - origin).astype(np.int64) * _DAY)


_STATA_PERIODS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years"}
_STATA_CLOCK = r"([Hh][Hh]|MM|mm|SS|ss|\.s+|[ap]\.?m\.?|[AP]\.?M\.?|!.|[-_:.,+/\\ ])+"


def stata_scale(display: str) -> TimeScale | None:
    """The scale that a Stata format implies. The letter after %t gives the unit, and the rest only the display."""
    found = re.fullmatch(r"%-?(?:t([cCdwmqh])|d)(.*)", display)
    if not found:
        return None
    letter = found[1] or "d"
    details = found[2]
    if letter in "cC":
        return TimeScale("duration" if re.fullmatch(_STATA_CLOCK, details) else "moment", "milliseconds")
    return TimeScale("date", "days") if letter == "d" else TimeScale("period", _STATA_PERIODS[letter])


_SPSS_FAMILIES = {
    r"[AEJS]?DATE|QYR|MOYR|WKYR": TimeScale("date", "seconds", "1582-10-14"),
    r"DATETIME|YMDHMS": TimeScale("moment", "seconds", "1582-10-14"),
    r"[DM]?TIME": TimeScale("duration", "seconds"),
}
# A last letter of B, C, D, N, P or S chooses the separator. NL is for the locale, and ???DF for a language.
_SAS_FAMILIES = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*"
    r"|[A-Z]{3}DFDT": TimeScale("moment", "seconds"),
    r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM[A-Z]*": TimeScale("duration", "seconds"),
    r"(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]|DATE|DAY|WEEKDAY|DOWNAME|MONTH"
    r"|MONNAME|MONYY|YYMON|YEAR|QTRR?|JULDAY|JULIAN|PDJUL[GI]|([BE]|IS)8601DA|NLDATE[A-Z]*|MINGUO|NENGO|H(EB)?DATE"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)": TimeScale("date", "days"),
}


def _by_family(display: str, families: dict[str, TimeScale]) -> TimeScale | None:
    name = display.upper().rstrip("0123456789. ")  # without its width and decimals
    return next((scale for family, scale in families.items() if re.fullmatch(family, name)), None)


def spss_scale(display: str) -> TimeScale | None:
    return _by_family(display, _SPSS_FAMILIES)


def sas_scale(display: str) -> TimeScale | None:
    return _by_family(display, _SAS_FAMILIES)

"""A table's time stamps as seconds: numbers, a spreadsheet's day serials, or dates and times."""

from __future__ import annotations

import itertools
import math
import re
import statistics
from datetime import UTC, datetime

from oai_tracer.options import TIME_UNITS_S, ReadOptions
from oai_tracer.tables.cells import Table
from oai_tracer.tables.columns import stem, unit_of

_DAY_S = TIME_UNITS_S["days"]
_SERIAL_1970 = 25_569  # spreadsheets count days from 30 December 1899
_SERIALS = (36_526, 54_789)  # the years 2000 to 2049
_LAST_UNIX_S = 1e11
_SLOWEST_STEP = 20  # whole numbers that rise faster are more likely milliseconds than seconds
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?:[a-z]{3,9},? )??(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})"
    r"[-/., ] ?(?P<c>\d{1,4})[ t,_]+)?"
    r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d))?(?P<part>[.,]\d+)? ?(?P<half>[ap]m)? ?"
    r"(?:z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)


class TimeColumn:
    """The first rows decide the form, so that all rows are read alike."""

    def __init__(self, table: Table, index: int, name: str, options: ReadOptions) -> None:
        self._table, self._name = table, name
        self._cell: str | None = None
        self._seconds: float | None = None
        self._days = 0  # midnights passed, where the stamps have no date
        self._order = options.date_order
        cells = [cell for (cell,) in table.sample(index)]
        stamps = [match for cell in cells if (match := _STAMP.fullmatch(cell.lower()))]
        self._unit = options.time_unit or ("days" if "days" in stem(name) else unit_of(name))
        if stamps:
            form = self._date_form(stamps)
        elif self._unit in TIME_UNITS_S:
            form = f"in {self._unit}, as {'--time-unit' if options.time_unit else 'its name'} says"
        else:
            form = self._number_form(cells)
        table.source.findings.decisions["time"] = f"'{name}' is {form}"

    def seconds(self, cell: str) -> float | None:
        """Dates give Unix time, and are in UTC unless they name an offset."""
        if cell != self._cell or self._seconds is None:
            try:
                match = ":" in cell and _STAMP.fullmatch(cell.lower())
                self._seconds = self._of_stamp(match) if match else self._of_number(cell)
            except (ValueError, OverflowError):
                cause = "time stamps ignored because they are not numbers, or dates with a time"
                self._table.drop(cause, f", '{cell}'")
                self._seconds = None
            self._cell = cell
        return self._seconds

    def _of_number(self, cell: str) -> float | None:
        value = self._table.number(cell)
        if self._unit == "days":
            value = round((value - _SERIAL_1970 * (value > _SERIAL_1970)) * _DAY_S, 5)
        elif self._unit in TIME_UNITS_S:
            value *= TIME_UNITS_S[self._unit]
        else:
            while value > _LAST_UNIX_S:  # Unix time in ms, us or ns
                value /= 1000
        if abs(value) > 10 * _LAST_UNIX_S:
            raise ValueError("no clock shows this")
        return None if math.isnan(value) else value

    def _of_stamp(self, match: re.Match[str]) -> float:
        hour, minute, second = int(match["h"]), int(match["m"]), int(match["s"] or 0)
        if match["part"] and not match["s"]:  # mm:ss.0, to which spreadsheets shorten a time
            hour, minute, second = 0, hour, minute
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "pm")
        date = self._date(match) if match["a"] else (1970, 1, 1)
        seconds = datetime(*date, hour, minute, tzinfo=UTC).timestamp() + second
        seconds += float((match["part"] or "0").replace(",", "."))
        if zone := match["zone"]:
            minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
            seconds -= 60 * minutes * (-1 if zone[0] == "-" else 1)
        if not match["a"]:
            self._days += seconds + self._days * _DAY_S < (self._seconds or 0) - _DAY_S / 2
            seconds += self._days * _DAY_S
        return seconds

    def _date(self, match: re.Match[str]) -> tuple[int, int, int]:
        a, b, c = match.group("a", "b", "c")
        if len(a) == 4 and a.isdigit():
            year, month, day = a, b, c
        elif a.isalpha() or (self._order == "mdy" and b.isdigit()):
            month, day, year = a, b, c
        else:
            day, month, year = a, b, c
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return int(year) + 2000 * (len(year) <= 2), number, int(day)

    def _date_form(self, stamps: list[re.Match[str]]) -> str:
        dated = [match for match in stamps if match["a"]]
        zone = "" if stamps[0][0].endswith("z") or stamps[0]["zone"] else ", taken as UTC"
        if not dated:
            return "a time of day"
        open_ = [m for m in dated if len(m["a"]) <= 2 and (m["a"] + m["b"]).isdigit()]
        if not open_:
            return f"a date and time{zone}"
        if not self._order and any(int(match["b"]) > 12 for match in open_):
            self._order = "mdy"
        elif not self._order and not any(
            int(m["a"]) > 12 or m["mark"] == "." or int(m["a"]) == int(m["b"]) for m in open_
        ):
            self._table.source.losses.add(
                f"the date in '{open_[0][0]}' can be read in two ways, and the day was taken to "
                "come first; give --date-order dmy or mdy",
                0,
            )
        return f"a date with the {'month' if self._order == 'mdy' else 'day'} first{zone}"

    def _number_form(self, cells: list[str]) -> str:
        self._unit, values = None, set()
        for cell in cells:
            try:
                values.add(self._table.number(cell))
            except ValueError:
                continue
        rising = sorted(value for value in values if not math.isnan(value))
        steps = [b - a for a, b in itertools.pairwise(rising)]
        if rising and rising[0] > _LAST_UNIX_S:
            return "Unix time in ms, us or ns, going by its size"
        step = statistics.median(steps) if steps else 1.0
        dated = bool(steps) and _SERIALS[0] <= rising[0] <= rising[-1] < _SERIALS[1]
        undated = bool(steps) and rising[0] >= 0 and rising[-1] < 1
        if any(abs(value * 1e4 - round(value * 1e4)) > 1e-3 for value in rising):
            whole_s = all(s * _DAY_S > 0.9 and abs(s * _DAY_S % 1 - 0.5) > 0.49 for s in steps)
            # As seconds, such steps would be shorter than a slot.
            if (dated and step < 5e-4) or ((dated or undated) and step < 0.05 and whole_s):
                self._unit = "days"
                return "a spreadsheet's day serial, going by its size and steps (--time-unit)"
        if step >= _SLOWEST_STEP and all(value.is_integer() for value in rising):
            self._table.source.losses.add(
                f"'{self._name}' rises in steps of {step:g} and has no unit, so seconds were "
                "assumed; give --time-unit, or a name such as time_ms",
                0,
            )
        return "taken as seconds (--time-unit)"

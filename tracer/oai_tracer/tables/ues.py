"""A table's UEs as 16-bit numbers: RNTIs in either base, or numbers that stand in for names."""

from __future__ import annotations

import contextlib
import re
import unicodedata
import zlib
from collections.abc import Collection, Mapping

from oai_tracer.tables.cells import Table, is_missing

_RNTIS = 0x10000
_HEX = re.compile(r"[0-9a-f]{1,4}")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\0\u200b\ufeff]")
_NOT_UTF8 = re.compile(r"\\x[89a-f][0-9a-f]")  # as the source spells such a byte
_ROUNDED = re.compile(r"\d[.,]\d{1,9}e\+1\d")  # what a spreadsheet leaves of an IMSI


def stand_in(name: str, taken: Collection[int]) -> int:
    """The same number for a name in every file and run, unless another UE already has it."""
    if len(taken) >= _RNTIS - 1:
        raise ValueError(f"more than {_RNTIS - 1} UEs")
    number = zlib.crc32(name.casefold().encode(errors="replace")) % (_RNTIS - 1) + 1
    while number in taken:
        number = number % (_RNTIS - 1) + 1
    return number


class UeColumn:
    def __init__(self, table: Table, index: int, name: str, form: str | None) -> None:
        self._table, self._name, self._stated = table, name, form is not None
        self._is_rnti = "rnti" in name.lower()
        self.sample = {cell.casefold() for (cell,) in table.sample(index) if cell}
        self._known: dict[str, tuple[int, str | None]] = {}
        self._spellings: dict[str, tuple[int, str | None]] = {}
        self._taken: dict[int, bool] = {}  # whether the number stands in for a name
        bare = {cell for cell in self.sample if not cell.startswith("0x")}
        # OAI prints an RNTI as four hexadecimal digits, without 0x.
        could = all(_HEX.fullmatch(cell) and (self._is_rnti or len(cell) == 4) for cell in bare)
        shows = any(not c.isdigit() or (self._is_rnti and len(c) == 4 and c < "1") for c in bare)
        self._hex = form == "hex" or (not form and could and (shows or "hex" in name.lower()))
        self._names, self._in_doubt = form == "names", could and not (self._hex or self._stated)
        self._decide("hexadecimal numbers" if self._hex else "numbers, decimal unless after 0x")

    def follow(self, rntis: Collection[int], names: Mapping[int, str]) -> None:
        """Read these UEs as another table's, which has the given ones."""
        for number, name in names.items():
            self._known.setdefault(name.casefold(), (number, name))
            self._taken[number] = True
        digits = [cell for cell in self.sample if cell.isascii() and cell.isdigit()]
        if self._in_doubt:
            hits = [sum(int(cell, base) in rntis for cell in digits) for base in (10, 16)]
            self._hex = hits[1] > hits[0]

    def ue(self, cell: str) -> tuple[int, str | None]:
        """The UE's number, and its name if the number only stands in. Raises ValueError."""
        if cell in self._spellings:
            return self._spellings[cell]
        name = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
        if (key := name.casefold()) not in self._known:
            number = None if self._names else self._number(key)
            if number is not None and not self._taken.get(number):
                self._known[key], self._taken[number] = (number, None), False
            else:
                self._known[key] = self._named(name)
        return self._spellings.setdefault(cell, self._known[key])

    def _number(self, cell: str) -> int | None:
        if _HEX.fullmatch(cell) and (self._hex or (self._is_rnti and not cell.isdigit())):
            if not self._hex:
                cause = f"'{self._name}' began with decimal numbers, but has '{cell}' later"
                self._table.source.losses.add(f"{cause}; if all are hex, give --ue-ids hex", 0)
            return int(cell, 16)
        with contextlib.suppress(ValueError):
            if (
                not re.fullmatch(r"\d+e\d+", cell)
                and (number := self._table.integer(cell)) < _RNTIS
            ):
                return number
        return None

    def _named(self, cell: str) -> tuple[int, str]:
        if is_missing(cell):
            raise ValueError("its UE is missing")
        if _ROUNDED.fullmatch(cell.lower()):
            cause = (
                f"UE '{cell}' looks rounded by a spreadsheet, so several UEs may have become one"
            )
            self._table.source.losses.add(cause, 0)
        if _NOT_UTF8.search(cell):
            cause = "UE names are not UTF-8, so they may not match another file's; save it as UTF-8"
            self._table.drop(f"{cause}. Names", f", {cell}")
        number = stand_in(cell, self._taken)
        self._taken[number] = True
        self._decide("names, for which numbers stand in")
        return number, cell

    def _decide(self, form: str) -> None:
        self._table.source.findings.decisions["UEs"] = f"'{self._name}' holds {form} (--ue-ids)"

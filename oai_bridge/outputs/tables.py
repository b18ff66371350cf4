"""Tables of text as CSV and Markdown. Users' text stays text in both."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

_NUMERAL = re.compile(r"[+-]?\d[\d,]*(\.\d+)?( %)?|-")  # a lone dash stands for "none"
_FORMULA_STARTS = "=+-@"
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$#!]|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold only numbers."""
        places = range(len(self.header))
        return [all(_NUMERAL.fullmatch(row[i]) for row in self.rows) for i in places]

    def to_csv(self) -> str:
        """Numbers are plain, with a percent sign moved to the header."""
        columns = []
        for place, (title, numeric) in enumerate(zip(self.header, self.numeric, strict=True)):
            cells = [row[place] for row in self.rows]
            unit = " (%)" if numeric and any(cell.endswith("%") for cell in cells) else ""
            columns.append([csv_text(title + unit), *map(_plain if numeric else csv_text, cells)])
        return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))

    def to_markdown(self) -> str:
        rule = "|" + "".join("--:|" if numeric else "---|" for numeric in self.numeric)
        lines = [_markdown_row(self.header), rule, *map(_markdown_row, self.rows)]
        note = ["", _markdown_text(self.note)] if self.note else []
        return "\n".join([*lines, *note]) + "\n"


def visible(text: str) -> str:
    """`text` on one line, with control characters and undecodable bytes spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def csv_text(text: str) -> str:
    """A CSV field that no spreadsheet takes for a formula, whichever separator it splits at."""
    text = re.sub(rf"(^|;)(?=[\s\"]*[{re.escape(_FORMULA_STARTS)}])", r"\1'", visible(text))
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text


def _plain(numeral: str) -> str:
    return "" if numeral == "-" else re.sub("[+, %]", "", numeral)


def _markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", visible(text))


def _markdown_row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(map(_markdown_text, cells)) + " |"

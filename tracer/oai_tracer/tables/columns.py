"""Which column of a table means what: by the user's mapping, else by the usual names."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping

from oai_tracer.source import Source
from oai_tracer.units import UNITS

_TRUE = "(?:(?:true|truth|gt|pos|position|ue|ref) )*"
_STATION = (
    "(?:trp|anchor|antenna|ant|gnb|gnodeb|rx|bs|(?:base )?station|receiver|node|(?:o |r)?ru|rrh"
    "|ap|access point|radio point|sensor|beacon)"
)
_NAMES = {
    "frame": "frame|sfn|frame number",
    "slot": "slot|subframe",
    "rnti": "(?:c ?)?rnti(?: hex| dec)?|(?:ue|tag|user|terminal)(?: ?id| name)?|imsi|supi|imei",
    "epoch": "(?:epoch|burst|occasion|b)(?: id| index| number)?",
    "time": "(?:unix |utc |epoch |rx |excel )?(?:time|time ?stamp|ts|t|date ?time)(?: utc| days)?",
    "trp": f"{_STATION}s?(?: ?ids?| index| idx| name| number| no| nr)?|a id",
    "x": f"{_TRUE}x(?: true| truth| gt| local.*)?",
    "y": f"{_TRUE}y(?: true| truth| gt| local.*)?",
    "lat": f"{_TRUE}lat(?:itude)?(?: deg| degrees)?",
    "lon": f"{_TRUE}(?:lon|lng|long|longitude)(?: deg| degrees)?",
}
_TRUTH_WORD = re.compile(r"\b(?:true|truth|gt|ref)\b")
# Where a table has several of these, the first kind is taken.
_TOA_WORDS = ("r?toas?|time of arrival", "tof|td|delays?", "ranges?|distances?|dist")
_NOT_MEASURED = re.compile(
    r"\b(?:true|truth|gt|std|sigma|var|err|error|quality|valid|snr|spread|rms|rate)\b"
)
_UNIT_WORDS = {
    **{unit: unit for unit in UNITS},
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("nsec", "nanoseconds"), "ns"),
    **dict.fromkeys(("\u00b5s", "\u03bcs", "usec"), "us"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    "sample": "samples",
}


def unit_of(name: str) -> str | None:
    """The unit in a column's name, as in toa_ns, toa_ns_2 or Range (m)."""
    return next((_UNIT_WORDS[w] for w in reversed(_words(name)) if w in _UNIT_WORDS), None)


def number_of(name: str) -> int | None:
    """The one number in a name, as in toa2_ns or UWB_07."""
    numbers = re.findall(r"\d+", stem(name))
    return int(numbers[0]) if len(numbers) == 1 and len(numbers[0]) < 10 else None


def role_of(name: str) -> str | None:
    if len(name) > 60:
        return None
    words = stem(name)
    role = next((role for role, names in _NAMES.items() if re.fullmatch(names, words)), None)
    return role or ("toa" if _toa_kind(name) is not None else None)


def find_columns(
    source: Source, header: list[str] | None, width: int, mapping: Mapping[str, str]
) -> dict[str, list[int]]:
    """The columns of each role, counted from 0. `toa` may have several; so may a found `trp`."""
    names = header or []
    columns = {role: choose_columns(source, names, width, text) for role, text in mapping.items()}
    for role, indexes in columns.items():
        if role != "toa" and len(indexes) > 1:
            raise source.error(f"--column {role} takes one column, not {len(indexes)}")
    taken = {index for indexes in columns.values() for index in indexes}
    free = [(i, name, role_of(name)) for i, name in enumerate(names) if i not in taken]
    for role in _NAMES.keys() - mapping.keys():
        if found := [index for index, _, its_role in free if its_role == role]:
            true = [index for index in found if _TRUTH_WORD.search(stem(names[index]))]
            columns[role] = found if role == "trp" else (true or found)[:1]
    kinds = {i: kind for i, name, role in free if role == "toa" if (kind := _toa_kind(name))}
    if "toa" not in mapping and kinds:
        found = [index for index, kind in kinds.items() if kind == min(kinds.values())]
        units = {unit_of(names[index]) for index in found}
        if len(units) > 1 or len({stem(names[index]) for index in found}) < len(found):
            listed = ", ".join(names[index] for index in found)
            raise source.error(f"choose among the columns {listed} with --column toa=NAMES")
        columns["toa"] = sorted(found, key=lambda index: number_of(names[index]) or 0)
    return {role: indexes for role, indexes in columns.items() if indexes}


def choose_columns(source: Source, names: list[str], width: int, text: str) -> list[int]:
    """Columns from a list of names, numbers from 1, and ranges such as 2-25/3 (every third)."""
    folded = [name.casefold() for name in names]
    if text.strip().casefold() == "none" and "none" not in folded:
        return []
    indexes: list[int] = []
    for item in [text] if text.casefold() in folded else text.split(","):
        item = item.strip()
        span = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6})(?:/([1-9]\d{0,5}))?)?", item)
        if item.casefold() in folded:
            indexes.append(names.index(item) if item in names else folded.index(item.casefold()))
        elif span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= width:
            indexes += range(int(span[1]) - 1, int(span[2] or span[1]), int(span[3] or 1))
        else:
            near = difflib.get_close_matches(item.casefold(), folded, n=1)
            hint = f"did you mean '{names[folded.index(near[0])]}'? " if near else ""
            raise source.error(f"no column '{item}'; {hint}it has {describe(names, width)}")
    return indexes


def describe(header: list[str] | None, width: int) -> str:
    if not width:
        return "no rows"
    if not header:
        return f"no header and the columns 1-{width}"
    return "the columns " + ", ".join(name[:40] for name in header[:40])


def _toa_kind(name: str) -> int | None:
    """Which kind of measurement a name speaks of, from 1; None if of none."""
    text = " ".join(re.findall(r"[^\W\d_]+", name.lower()))
    if _NOT_MEASURED.search(text) or len(text.split()) > 5:
        return None
    for kind, words in enumerate(_TOA_WORDS, 1):
        if re.search(rf"\b(?:{words})\b", text):
            return kind
    station = re.fullmatch(rf"{_STATION} ?\d+", stem(name))
    return len(_TOA_WORDS) + 1 if station else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def stem(name: str) -> str:
    """The words of a name in lower case, without its unit."""
    return " ".join(word for word in _words(name) if word not in _UNIT_WORDS)

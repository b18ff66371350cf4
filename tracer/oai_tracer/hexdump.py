"""Messages as hexadecimal text: one per line, or as xxd, hexdump and Wireshark dump them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from oai_tracer.source import Source

_PAIR, _WORD = "[0-9a-f]{2}", "[0-9a-f]{4}"
_DUMP_ROW = re.compile(
    rf"\s*(?:0x)?([0-9a-f]{{4,8}}):?\s*?"
    rf"((?:\s{_WORD}(?: {_WORD}){{0,7}}(?: {_PAIR})?|(?:\s\s?{_PAIR}){{1,16}})(?!\S)|$)",
    re.IGNORECASE,
)
_FILLERS = re.compile(r"0x|\\x|[\s:,\"']", re.IGNORECASE)
_MAX_MESSAGE_BYTES = 1 << 20


def hex_messages(lines: Iterable[str]) -> Iterator[tuple[int, bytes | None]]:
    """Each message with its line number; None for a line that is not hexadecimal."""
    dump, row, start, repeats = bytearray(), b"", 0, False
    for number, line in enumerate(lines, 1):
        if not (line := line.rstrip()) or line.lstrip().startswith(("#", "//")):
            continue
        if dump and line == "*":  # hexdump's mark for rows like the one before
            repeats = True
            continue
        match = _DUMP_ROW.match(line)
        offset = int(match[1], 16) if match else -1
        if repeats and row and offset <= _MAX_MESSAGE_BYTES:
            dump += row * ((offset - len(dump)) // len(row))
        repeats = False
        if dump and (offset != len(dump) or offset > _MAX_MESSAGE_BYTES):
            yield start, bytes(dump)
            dump.clear()
        if match and offset == len(dump) and (dump or match[2]):
            start = start if dump else number
            row = bytes.fromhex(match[2])
            dump += row
        else:
            yield number, _plain(line)
    if dump:
        yield start, bytes(dump)


def source_messages(source: Source) -> Iterator[tuple[int, bytes]]:
    """The messages of a whole input; lines that are not hexadecimal are counted as losses."""
    for number, data in hex_messages(line for lines, _ in source.lines() for line in lines):
        if data is None:
            source.losses.add("lines skipped because they are not hexadecimal", 1, f"line {number}")
        else:
            source.count_work(10)
            yield number, data


def head_messages(source: Source) -> list[bytes]:
    """The first few messages, by which a format is told."""
    return [data for _, data in hex_messages(source.head_text().split("\n", 200)[:200]) if data]


def _plain(line: str) -> bytes | None:
    """A line that is all hexadecimal, or that has words of label around one long run of it."""
    words = sorted(line.split(), key=len)[:-5:-1]
    for text, shortest in (line, 2), *((word, 16) for word in words):
        digits = _FILLERS.sub("", text)
        if len(digits) >= shortest:
            try:
                return bytes.fromhex(digits)
            except ValueError:
                continue
    return None

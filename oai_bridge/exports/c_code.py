"""C for a gNB and an LMF: the fixed encoder and decoder in c/, and a codebook's tables."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oai_bridge.errors import BridgeError
from oai_bridge.exports.source import Exported, bins_ids, find_codebook, generate
from oai_bridge.folder import open_folder
from oai_bridge.link.messages import site_wire
from oai_bridge.sites import Source
from oai_codec.codebook import Codebook, ModularCodebook
from oai_codec.nrppa.fast.coder import coder_for
from oai_codec.nrppa.model import DEFAULT_IE_ID
from oai_codec.per import asn1_dir

_BLOCK_ROWS = 24  # OAIB_FEASIBLE_ROWS
_ROWS_AT_ONCE = _BLOCK_ROWS << 12


def export_c(
    codebook: Exported,
    out_dir: Source,
    *,
    name: str = "site",
    ie_id: int = DEFAULT_IE_ID,
    with_codebook: bool = True,
) -> list[Path]:
    """Write the C files and list them. `name` starts the names of the tables and their files.

    Without `with_codebook`, no codebook is built for a site; the layouts of native bins need none.
    """
    if not re.fullmatch(r"(?!(?i:oaib)$)[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise BridgeError(
            f"{name!r} cannot name C tables; use up to 40 letters, digits and underscores, "
            "starting with a letter, but not 'oaib', which the code has"
        )
    coder_for(ie_id)  # refuses an id that cannot be
    site, book = find_codebook(codebook, with_codebook)
    if isinstance(book, ModularCodebook):
        warnings.warn(
            f"codebook {book.id} is geometric: the C sends and reads its colours, but only the "
            "Python LMF side finds their cells, so oaib_cell gives OAIB_NO_DECODER",
            stacklevel=2,
        )
    parts = [(f"gnb{gnb}", "gnb", columns) for gnb, columns in site.gnbs.items()]
    parts.append(("lmf", "lmf", list(range(len(site.trps)))))
    common = {
        "site": site,
        "book": book,
        "ie_id": ie_id,
        "sizes": book.sizes if book else (1,) * len(site.trps),
        "feasible": _Feasible(book) if book and len(book.cells) else None,
        "slots_per_frame": site_wire(site).slots_per_frame,
        "window_ties": _window_ties(site.native_window[1]),
        **dict(zip(("bins_id", "file_bins_id"), bins_ids(site, book), strict=True)),
    }
    fixed = sorted(Path(__file__).with_name("c").glob("*.[ch]"))
    with open_folder(Path(out_dir)) as folder:
        for file in *fixed, asn1_dir() / "oai-bridge-extension.asn":
            folder.write(file.name, file.read_bytes())
        for suffix, side, trps in parts:
            symbol = f"{name}_{suffix}"
            values = {**common, "symbol": symbol, "struct": f"oaib_{side}", "trps": trps}
            folder.write(f"{symbol}.h", "".join(generate("tables.h.jinja", **values)))
            source = generate(f"{side}.c.jinja", **values)
            folder.open(f"{symbol}.c").writelines(map(str.encode, source))
    return folder.files


def _window_ties(bin_count: int) -> int:
    """The ratios of radices, as bits, at which a window that only breaks even is sent.

    Python decides that by rounded logarithms, which C without libm cannot repeat.
    """
    shifts = (bits for bits in range(1, 25) if bin_count % (1 << bits) == 0)
    return sum(1 << b for b in shifts if math.log2(bin_count) - np.log2(bin_count >> b) > b)


class _Feasible:
    """The decoder as rows of octets: the colours' bits, first TRP first, and then the cell.

    The codebook's order of the tuples is therefore memcmp's order of the rows.
    """

    def __init__(self, book: Codebook) -> None:
        self._book = book
        self.bits = [max((size - 1).bit_length(), 1) for size in book.sizes]
        self.key_bytes = -(-sum(self.bits) // 8)
        self.cell_bytes = max(-(-int(book.cells.max()).bit_length() // 8), 1)

    def blocks(self) -> Iterator[bytes]:
        owners = np.repeat(np.arange(len(self.bits)), self.bits)
        shifts = np.concatenate([np.arange(bits)[::-1] for bits in self.bits])
        size = _BLOCK_ROWS * (self.key_bytes + self.cell_bytes)
        for start in range(0, len(self._book.cells), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            keys = np.packbits(self._book.feasible[some][:, owners] >> shifts & 1, axis=1)
            cells = self._book.cells[some, None].astype(">u4").view(np.uint8)
            rows = np.hstack([keys, cells[:, -self.cell_bytes :]]).tobytes()
            yield from (rows[at : at + size] for at in range(0, len(rows), size))

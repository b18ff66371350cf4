"""A codebook as format version 2 wrote it. Never regenerate the files in v2/."""

import json
from pathlib import Path

import numpy as np

from oai_bridge import codebook_site, load_site, replay
from oai_codec import load_codebook, save_codebook, verify_codebook

V2 = Path(__file__).with_name("v2")
BOOK = V2 / "geometric.codebook"


def test_the_codebook_opens_whole(tmp_path):
    book = load_codebook(BOOK)
    site = codebook_site(book)
    assert (book.id, book.sizes, book.valid_from) == (60320, (49, 25, 49, 25, 25, 25), 1767225600)
    assert verify_codebook(book, site.decide).conflicts == 0
    save_codebook(book, tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == BOOK.read_bytes()


def test_the_stored_values_still_give_their_colours_and_cells():
    book, epochs = load_codebook(BOOK), json.loads((V2 / "geometric-epochs.json").read_text())
    site, rtoa = codebook_site(book), np.array(epochs["rtoa"])
    assert book.encode(site.symbols(site.bins(rtoa)), rtoa >= 0).tolist() == epochs["colors"]
    assert book.decode(epochs["colors"]).tolist() == epochs["cells"]


def test_the_site_still_opens_its_codebook(tmp_path):
    site = load_site(V2 / "geometric-site.toml")
    toa_ns = site.distances_m([[75, 45]])[0] / 0.299792458 + [0, 40, 0, 0, 0, 0]
    table = tmp_path / "toa.csv"
    header = ",".join(f"trp{i}_ns" for i in site.trp_ids)
    table.write_text(f"{header}\n{','.join(map(str, toa_ns[:5]))},\n")
    summary = replay(table, site, codebook=BOOK)
    assert (summary.codebook_id, summary.decoded, summary.wrong_unflagged) == (60320, 1, 0)

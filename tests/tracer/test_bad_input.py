"""Every parser against splits, cuts, changed bytes and bombs."""

import contextlib
import gzip
import io
import lzma
import math
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oai_bridge import DATA_DIR
from oai_bridge.inputs import FORMATS, inspect_input
from oai_tracer import InputError, TWriter
from oai_tracer import source as source_module
from oai_tracer.accesses import read_accesses
from oai_tracer.events import FREQUENCY_EVENT
from tests.bridge.test_nrppa_input import ngap_capture, report
from tests.bridge.test_ta_check import GNB_LOG as ACCESS_LOG
from tests.tracer.builders import c16, channel, read, read_or_refuse, toa_recording
from tests.tracer.test_fapi import DATAGRAMS, SHIPPED, pcapng
from tests.tracer.test_tables import LONG, WIDE
from tests.tracer.test_text_formats import GNB_LOG, PRS_LOG, TEXTLOG

PDUS = [report({1: 492600 + frame, 2: 492000}, frame) for frame in (0, 8, 16)]
RECORDING = toa_recording([(1, frame, [frame, -5]) for frame in range(9)])
ESTIMATES = TWriter().preamble() + b"".join(
    TWriter().event(FREQUENCY_EVENT, frame=f, antenna=a, chest_f=c16(channel([(3, 99)], 128, 96)))
    for f in range(3)
    for a in range(2)
)
TEXTS = {
    "textlog": TEXTLOG,
    "log": GNB_LOG,
    "prs": PRS_LOG,
    "mqtt": "".join(f'{{"peak_index":{n},"antenna_index":{n % 2}}}\n' for n in range(100, 106)),
    "wide": WIDE,
    "long": LONG,
    "fapi": "".join(f"{datagram.hex()}\n" for datagram in DATAGRAMS),
    "hex": "".join(f"{pdu.hex()}\n" for pdu in PDUS),
}
SAMPLES = {
    **{name: text.encode() for name, text in TEXTS.items()},
    "utf-16": WIDE.replace("\n", "\r\n").encode("utf-16"),
    "raw": RECORDING,
    "estimates": ESTIMATES,
    "xz": lzma.compress(RECORDING),
    "gzip": gzip.compress(RECORDING, mtime=0),
    "pcap": SHIPPED.read_bytes(),
    "pcapng": pcapng(DATAGRAMS),
    "ngap": ngap_capture(*PDUS),
    "pdus": b"".join(PDUS),
}
WITHOUT_EPOCHS = {
    "accesses": ACCESS_LOG.encode(),
    "rar": (DATA_DIR / "ta_31.raw").read_bytes(),
    "t-csv": b"time,frame,subframe,preamble,energy,delay\n00:58:03.630842,219,19,63,433,31\n",
}


@pytest.mark.parametrize("name", SAMPLES)
@given(sizes=st.lists(st.integers(1, 200), min_size=1, max_size=5))
@settings(max_examples=10)
def test_any_split_into_chunks_reads_the_same(name, sizes):
    assert read(SAMPLES[name], sizes) == read(SAMPLES[name])


@pytest.mark.parametrize("name", SAMPLES)
@given(share=st.integers(0, 999))
@settings(max_examples=25)
def test_a_cut_gives_a_refusal_or_the_epochs_before_it(name, share):
    data = SAMPLES[name]
    kept = data[: len(data) * share // 1000]
    whole = [epoch.toa_ns for epoch in read(data)[0]]
    epochs, said = read_or_refuse(kept)
    found = [epoch.toa_ns for epoch in epochs]
    if name in TEXTS and (kept.endswith((b"\n", b"}")) or name in ("long", "prs")):
        # Nothing shows a cut between lines, so the last epoch may lack TRPs, but none is wrong.
        found = [
            set(toas) - {None} <= set(all_of) for toas, all_of in zip(found, whole, strict=False)
        ]
        assert all(found)
    else:
        assert found == whole[: len(found)]
    assert epochs or said


@pytest.mark.parametrize("name", SAMPLES | WITHOUT_EPOCHS)
@given(
    changes=st.lists(
        st.tuples(
            st.integers(0, 999),
            st.integers(0, 4),
            st.binary(max_size=4) | st.sampled_from([b"\xff" * 4, b"9" * 30, b"\n", b"e999", b'"']),
        ),
        min_size=1,
        max_size=3,
    )
)
@settings(max_examples=40)
def test_changed_bytes_never_give_another_error(name, changes):
    data = bytearray((SAMPLES | WITHOUT_EPOCHS)[name])
    for share, size, new in changes:
        at = len(data) * share // 1000
        data[at : at + (size or len(new))] = new
    for epoch in read_or_refuse(bytes(data))[0]:
        assert 0 <= epoch.frame < 1024
        assert all(toa is None or math.isfinite(toa) for toa in epoch.toa_ns)
    for reader in inspect_input, lambda file: list(read_accesses(file)):
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            reader(io.BytesIO(data))


@pytest.mark.parametrize("form", FORMATS, ids=lambda form: form.name)
def test_a_wrong_format_is_refused_or_named(form):
    for data in b"", b"\n", bytes(999), bytes(range(256)), b"Dear reader,\nno numbers here.\n":
        with pytest.raises(InputError, match=r"^input: "):
            read(data, format=form.name)
    for data in SAMPLES.values():
        epochs, said = read_or_refuse(data, format=form.name)
        assert epochs or said[0].startswith("input: ")


def bomb(start, filler):
    """Gzip members may be joined, so 2 GiB take only a moment to make."""
    return gzip.compress(start) + gzip.compress(filler * ((1 << 21) // len(filler))) * 1024


@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [
        (b"", b"\0", "known format"),
        (RECORDING, b"\0", "impossible length"),
        (SHIPPED.read_bytes(), b"\0", "damaged"),
        (GNB_LOG.encode(), b"x", "a line of over"),
        (GNB_LOG.encode(), b"\n", "compression bomb"),
        (RECORDING, TWriter().preamble(), "compression bomb"),
        (RECORDING, TWriter().event(FREQUENCY_EVENT, chest_f=b""), "compression bomb"),
        (RECORDING, TWriter().event(FREQUENCY_EVENT, chest_f=bytes(9999)), "compression bomb"),
    ],
    ids=range(8),
)
def test_bombs_are_stopped(monkeypatch, start, filler, cause):
    monkeypatch.setattr(source_module, "BOMB_BYTES", 1 << 25)
    epochs, said = read_or_refuse(bomb(start, filler))
    assert epochs == read_or_refuse(start)[0]
    assert any(cause in text for text in said)

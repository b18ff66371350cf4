import json
import lzma
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oai_bridge import DATA_DIR
from oai_tracer import InputError, TWriter, first_path_ns
from oai_tracer.events import FREQUENCY_EVENT, TIME_EVENT, TOA_EVENT
from tests.tracer.builders import SAMPLE_NS, c16, channel, read, read_or_refuse, toas

VERSIONS = ("develop_2026w11", "nrppa_2025")
POS_20_30_NS = np.hypot([20, 80, 80, 20], [30, 30, 70, 70]) / 0.299792458
OLD_FIELDS = "int,gNB_ID : int,rnti : int,frame : int,subframe : int,antenna : buffer,chest_t"


def first_path(response):
    return first_path_ns(response, 30e3) / SAMPLE_NS


@given(st.floats(-400, 400))
@settings(max_examples=30)
def test_one_path_is_exact_in_any_layout(delay):
    response = channel([(delay, 1j)])
    comb = response * (np.arange(2048) % 2)
    for layout in response, np.fft.ifftshift(response), comb, response[400:1648]:
        assert first_path(layout) == pytest.approx(delay, abs=1e-3)


@given(st.floats(1.5, 90), st.floats(0.3, 0.9), st.floats(0, 2 * math.pi))
@settings(max_examples=60)
def test_the_first_path_is_found_before_a_stronger_one(gap, gain, phase):
    response = channel([(10.3, gain * np.exp(1j * phase)), (10.3 + gap, 1)], noise=0.02)
    assert first_path(response) == pytest.approx(10.3, abs=0.05)


def test_noise_is_not_heard_but_a_signal_below_it_is():
    assert all(math.isnan(first_path(channel([], noise=1, seed=seed))) for seed in range(300))
    assert math.isnan(first_path(np.zeros(2048)))
    weak = [first_path(channel([(20, 0.45)], noise=1, seed=seed)) for seed in range(30)]  # -10 dB
    assert np.abs(np.array(weak) - 20).max() < 0.3


def occasions(writer, event, buffer, frames=(0, 8, 16), rntis=(1,), ports=(0,)):
    """Two antennas, 5 and 9.5 samples away, further by each UE's RNTI."""
    name = (
        "chest_f"
        if "chest_f" in str(writer.database.types[writer.database.ids[event]])
        else "chest_t"
    )
    return [
        writer.event(
            event,
            **{"rnti": rnti, "frame": frame, "antenna": antenna, name: buffer(delay + rnti, port)},
            **({"port": port} if len(ports) > 1 else {}),
        )
        for frame in frames
        for antenna, delay in enumerate((5, 9.5))
        for rnti in rntis
        for port in ports
    ]


def frequency(delay, port=0, symbols=1):
    return c16(np.tile(channel([(delay, 300 * (-1) ** port)]), symbols))


def impulse(delay, oversampling):
    padded = np.pad(channel([(delay, 300)]), 1024 * (oversampling - 1))
    return c16(np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(padded), norm="ortho")))


@pytest.mark.parametrize(
    ("old", "event", "buffer", "ports"),
    [
        (False, FREQUENCY_EVENT, frequency, (0, 1)),
        (False, FREQUENCY_EVENT, lambda delay, _: frequency(delay, symbols=4), (0,)),
        (False, TIME_EVENT, lambda delay, _: impulse(delay, 2), (0,)),
        (True, TIME_EVENT, lambda delay, _: impulse(delay, 1), (0,)),
    ],
)
def test_layouts_ports_symbols_and_interleaved_ues(old, event, buffer, ports):
    writer = TWriter({event: OLD_FIELDS}) if old else TWriter()
    records = occasions(writer, event, buffer, rntis=(1, 2), ports=ports)
    epochs, warned = read(
        writer.preamble() + b"".join(records), toa="refined", sample_rate_hz=61.44e6
    )
    assert [(e.frame, e.rnti) for e in epochs] == [(f, r) for f in (0, 8, 16) for r in (1, 2)]
    expected = np.array([(6, 10.5), (7, 11.5)] * 3) * SAMPLE_NS
    assert np.array([e.toa_ns for e in epochs]) == pytest.approx(expected, abs=0.1)
    assert not warned


def test_occasions_that_lack_antennas_are_dropped_and_counted():
    writer = TWriter()
    records = occasions(writer, FREQUENCY_EVENT, frequency)[1:-1]
    epochs, warned = read(writer.preamble() + b"".join(records), toa="refined", numerology=1)
    assert [epoch.frame for epoch in epochs] == [8]
    assert "antennas are missing: 1" in warned[0]
    assert "unfinished epochs dropped: 1" in warned[1]


def test_the_sample_rate_is_shown_stated_or_warned_of():
    writer = TWriter()
    data = writer.preamble() + b"".join(occasions(writer, FREQUENCY_EVENT, frequency, frames=[0]))
    own = writer.event(TOA_EVENT, rnti=1, toa_ns=np.array([195, 341], "<i2"))  # at 15 kHz
    for source, options, samples, warns in [
        (data, {}, 6, True),
        (data, {"fallback_sample_rate_hz": 30.72e6}, 12, False),
        (data, {"sample_rate_hz": 122.88e6, "fallback_sample_rate_hz": 30.72e6}, 3, False),
        (data + own, {"fallback_sample_rate_hz": 61.44e6}, 12, False),
    ]:
        (epoch,), warned = read(source, toa="refined", **options)
        assert epoch.toa_ns[0] == pytest.approx(samples * SAMPLE_NS, abs=0.1)
        assert any("--sample-rate" in warning for warning in warned) == warns
    with pytest.raises(InputError, match="does not fit its FFT size of 2048"):
        read(data, sample_rate_hz=46.08e6)


@pytest.mark.parametrize("year", [2025, 2026])
def test_shipped_estimates_whole_cut_and_in_time_only(year):
    data = lzma.decompress((DATA_DIR / f"pos_20_30_{year}.raw.xz").read_bytes())
    whole = toas(data, toa="refined")
    assert np.abs(np.array(whole) - POS_20_30_NS).max() < 0.3
    time_only = data.replace(FREQUENCY_EVENT.encode(), b"X" * len(FREQUENCY_EVENT), 1)
    assert np.abs(np.array(toas(time_only, toa="refined")) - POS_20_30_NS).max() < 0.3
    for cut in range(1000, len(data), len(data) // 11):
        epochs, said = read_or_refuse(data[:cut], toa="refined", numerology=1)
        assert [epoch.toa_ns for epoch in epochs] == whole[: len(epochs)]
        assert len(said) == 1


@pytest.mark.parametrize("version", VERSIONS)
def test_every_real_recording_gives_oais_own_values(shared_data, version):
    folder, checked = shared_data / "oai" / version, 0
    for name, facts in json.loads((folder / "expected.json").read_text()).items():
        expected = [
            (o["frame"], o["slot"], tuple(None if abs(t) >= 32768 else t for t in o["oai_toa_ns"]))
            for o in facts.get("srs_occasions", ())
            if "oai_toa_ns" in o
        ]
        if expected:
            assert [(e.frame, e.slot, e.toa_ns) for e in read(folder / name)[0]] == expected, name
            checked += 1
    assert checked >= 21


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    "name",
    [
        *("pos_20_30", "pos_45_52", "pos_50_50", "pos_80_15", "negative", "range_6"),
        *("pos_20_30_46msps", "pos_20_30_crosstalk", "pos_20_30_ant2_silent"),
    ],
)
def test_refined_is_within_0_3_ns_of_the_injected_delay(shared_data, version, name):
    folder, key = shared_data / "oai" / version, f"srs_4rx/{name}.raw.xz"
    injected = json.loads((folder / "expected.json").read_text())[key]["injected_delay_ns"]
    if "silent" in name:
        injected[2] = None
    epochs, warned = read(folder / key, toa="refined")
    assert [epoch.toa_ns for epoch in epochs] == [pytest.approx(injected, abs=0.3)] * len(epochs)
    assert not warned


def test_real_runs_that_start_silent_or_end_early(shared_data):
    early, _ = read(shared_data / "oai/nrppa_2025/timing_advance/loop.raw.xz")
    assert {epoch.toa_ns for epoch in early if epoch.frame < 168} == {(None,) * 4}
    assert np.array(early[-1].toa_ns) / SAMPLE_NS == pytest.approx([8, 13, 18, 28], abs=0.02)
    epochs, (warning,) = read(shared_data / "oai/develop_2026w11/timing_advance/loop.raw.xz")
    assert len(epochs) == 31
    assert "unfinished epochs dropped: 1" in warning

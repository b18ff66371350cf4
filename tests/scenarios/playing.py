"""Plays a scenario with plain T clients, and compares what the gNBs measure with the truth."""

import os
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from oai_scenarios import Geometry, TrpPlace, load_scenario
from oai_tracer import ReadOptions, TClient

OAI_VARIABLE = "OAI_BRIDGE_OAI_DIR"  # one built tree, or several as in PATH
OAI_BUILDS = [Path(folder) for folder in os.getenv(OAI_VARIABLE, "").split(os.pathsep) if folder]
_NO_BUILD = pytest.param(None, marks=pytest.mark.skip(reason=f"{OAI_VARIABLE} names no OAI build"))
with_real_oai = pytest.mark.parametrize("build", OAI_BUILDS or [_NO_BUILD], ids=str)

CORNERS = [(0, 0, 0), (100, 0, 0), (100, 100, 0), (0, 100, 0)]
SQUARE = Geometry(
    tuple(TrpPlace(n + 1, corner, 1, n) for n, corner in enumerate(CORNERS)), (0, 0, 100, 100)
)
TWO_GNBS = Geometry(
    tuple(TrpPlace(10 + n, (15 * n, 40 * (n % 2), 6), 1 + n // 4, n % 4) for n in range(8)),
    (0, 0, 100, 100),
    ue_height_m=1.5,
)


def write_scenario(folder, text, epochs):
    file = folder / "run.toml"
    file.write_text(f'version = 1\nsite = "square-100"\nepochs = {epochs}\n{text}')
    return load_scenario(file)


def play(radio, geometry, toa=None):
    """The measured time of arrival by epoch and TRP id."""
    options = ReadOptions(toa=toa or radio.toa, sample_rate_hz=radio.sample_rate_hz)
    measured = {}
    with ExitStack() as stack:
        clients = {
            gnb: stack.enter_context(TClient(*address, options))
            for gnb, address in radio.t_addresses.items()
        }
        while not all(client.enabled for client in clients.values()):
            for client in clients.values():
                client.poll(0.01)
        radio.start()
        give_up = float("inf")
        while sum(map(len, measured.values())) < len(radio.truths) * len(geometry.trps):
            radio.check()
            if radio.finished:
                give_up = min(give_up, time.monotonic() + 10)
            assert time.monotonic() < give_up, f"only {len(measured)} epochs arrived"
            for gnb, client in clients.items():
                for epoch in (epoch for block in client.poll(0.01) for epoch in block):
                    if truth := radio.truth(epoch.frame, epoch.slot):
                        assert radio.occasion(truth.epoch) == (epoch.frame, epoch.slot)
                        measured.setdefault(truth.epoch, {}).update(
                            {t.id: epoch.toa_ns[t.antenna] for t in geometry.trps if t.gnb == gnb}
                        )
    return measured


def errors_ns(radio, measured):
    """Measured minus injected; a TRP must be unheard exactly when it was muted."""
    pairs = [
        (measured[truth.epoch][trp], delay_ns)
        for truth in radio.truths
        for trp, delay_ns in truth.delay_ns.items()
    ]
    assert [toa is None for toa, _ in pairs] == [delay is None for _, delay in pairs]
    return [toa - delay for toa, delay in pairs if delay is not None]

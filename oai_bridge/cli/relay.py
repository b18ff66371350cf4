"""`oai-bridge relay`: the delay relay as a process of its own."""

from __future__ import annotations

import signal
from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer
from typer import Option

from oai_bridge.cli.console import print_note

app = typer.Typer()

RadioKind = StrEnum("RadioKind", ["rfsim", "zmq"])
Format = StrEnum("Format", {"A": "A", "B": "B", "C": "C", "D": "D"})
Mixing = StrEnum("Mixing", ["distance", "halving", "none"])


def _many(metavar: str, text: str) -> object:
    return Option(metavar=metavar, help=f"{text} Repeatable.")


@app.command("relay")
def relay(
    radio: Annotated[
        RadioKind, Option(help="OAI's rfsimulator or the ZMQ radio.")
    ] = RadioKind.rfsim,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where the UE connects.")
    ] = "127.0.0.1:4044",
    gnb: Annotated[
        list[str] | None, _many("HOST:PORT", "A gNB's simulator; default 127.0.0.1:4043.")
    ] = None,
    antennas: Annotated[
        list[int] | None, _many("N", "Receive antennas of each gNB, one per TRP; default 4.")
    ] = None,
    wire: Annotated[
        Format | None,
        Option("--format", case_sensitive=False, help="Wire format; default: detect it."),
    ] = None,
    mixing: Annotated[
        Mixing | None, Option(help="The simulator's antenna mixing to undo; default: by format.")
    ] = None,
    slot_samples: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="The gNB's slot length, such as 30720; makes OAI several times faster. "
            "Only at 15 or 30 kHz, and with no channel model or offset in the gNB.",
        ),
    ] = None,
    ue_tx: Annotated[str | None, Option(metavar="ENDPOINT", help="ZMQ: the UE's TX.")] = None,
    ue_rx: Annotated[str | None, Option(metavar="ENDPOINT", help="ZMQ: the UE's RX.")] = None,
    gnb_tx: Annotated[list[str] | None, _many("ENDPOINT", "ZMQ: a gNB's TX.")] = None,
    gnb_rx: Annotated[list[str] | None, _many("ENDPOINT", "ZMQ: a gNB's RX, one per TRP.")] = None,
    sample_rate: Annotated[float, Option(metavar="HZ", min=1e5, help="Sample rate.")] = 61.44e6,
    delays_ns: Annotated[
        str | None, Option(metavar="NS,NS,...", help="First delay of each TRP; default 0.")
    ] = None,
    noise_rms: Annotated[float, Option(help="First noise per I and Q, in int16 counts.")] = 0.0,
    seed: Annotated[int, Option(min=0, help="Seed of the noise.")] = 0,
    control: Annotated[
        str, Option(metavar="ENDPOINT", help="Where the control protocol is served.")
    ] = "tcp://127.0.0.1:4045",
    insecure: Annotated[
        bool, Option("--insecure", help="Allow listening on other addresses than loopback.")
    ] = False,
) -> None:
    """Put a delay per TRP between a simulated UE and its gNBs, steered over ZMQ."""
    from oai_scenarios.relay.base import Relay
    from oai_scenarios.relay.options import gnb_ports, initial_channel, parse_address
    from oai_scenarios.relay.rfsim import RfsimRelay
    from oai_scenarios.relay.wire import FORMATS
    from oai_scenarios.relay.zmq_radio import ZmqRelay

    running: Relay
    if radio == RadioKind.zmq:
        foreign = gnb or antennas or wire or mixing or slot_samples
        if foreign or not (ue_tx and ue_rx and gnb_tx and gnb_rx):
            raise typer.BadParameter(
                "--radio zmq needs --ue-tx, --ue-rx, --gnb-tx and --gnb-rx, "
                "and takes no --gnb, --antennas, --format, --mixing or --slot-samples"
            )
        running = ZmqRelay(
            initial_channel(len(gnb_rx), delays_ns, noise_rms, sample_rate, seed),
            ue_tx=ue_tx,
            ue_rx=ue_rx,
            gnb_tx=gnb_tx,
            gnb_rx=gnb_rx,
            control=control,
            insecure=insecure,
            note=print_note,
        )
    else:
        if ue_tx or ue_rx or gnb_tx or gnb_rx:
            raise typer.BadParameter("TX and RX endpoints need --radio zmq")
        ports = gnb_ports(gnb or ["127.0.0.1:4043"], antennas or [4])
        trps = sum(port.antennas for port in ports)
        running = RfsimRelay(
            initial_channel(trps, delays_ns, noise_rms, sample_rate, seed),
            ports,
            parse_address(listen),
            control=control,
            wire=FORMATS[wire] if wire else None,
            mixing=mixing,
            slot_samples=slot_samples,
            insecure=insecure,
            note=print_note,
        )
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), running:
            running.wait()
    finally:
        signal.signal(signal.SIGTERM, previous)

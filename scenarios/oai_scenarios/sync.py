"""Before a scenario starts, each gNB must measure known delays. That also shows when it sounds."""

from __future__ import annotations

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import BinaryIO, Protocol, Self

from oai_scenarios.carrier import Carrier
from oai_scenarios.relay.stream import Address
from oai_tracer import Epoch, InputWarning, ReadOptions, TClient, TDisconnectedError

STEADY_OCCASIONS = 3  # a 2025 UE sends its first SRS one sample early
TOLERANCE_SAMPLES = 0.5  # OAI's coarsest grid errs by a quarter
MAX_REPORT_AGE_FRAMES = 200
POLL_S = 0.02


def probe_delay_ns(antenna: int) -> float:
    """Delays that tell the antennas apart and stay within any cyclic prefix."""
    return 100.0 + 50.0 * (antenna % 8)


class Probe(Protocol):
    """A gNB's measurements. `period` is the SRS's, in slots, if it is known beforehand."""

    trouble: str  # why nothing is `enabled` yet
    period: int | None

    @property
    def enabled(self) -> tuple[str, ...]: ...

    def poll(self) -> list[Epoch]: ...


class TProbe:
    """A T client for start-up: it waits for the socket, and keeps quiet about half occasions."""

    def __init__(
        self,
        address: Address,
        options: ReadOptions,
        events: Iterable[str] = (),
        tee: BinaryIO | None = None,
    ):
        self._connect = partial(TClient, *address, options, events=events, tee=tee)
        self._client: TClient | None = None
        self.period: int | None = None
        self.trouble = f"the T socket {address[0]}:{address[1]} says nothing; is it in use?"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._client:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                self._client.close()
        self._client = None

    @property
    def enabled(self) -> tuple[str, ...]:
        """The events that are on; none before the handshake."""
        return self._client.enabled if self._client else ()

    def poll(self) -> list[Epoch]:
        try:
            self._client = self._client or self._connect()
            return [epoch for block in self._client.poll(POLL_S) for epoch in block]
        except TDisconnectedError as error:
            self.trouble = str(error)
            self.__exit__()
            time.sleep(POLL_S)
            return []


@dataclass(frozen=True, slots=True)
class SrsTiming:
    """SRS comes in the slots whose count from timestamp 0 is `offset` modulo `period`."""

    period: int
    offset: int


class SyncWatch:
    """Follows one gNB until it has measured the probe delays in consecutive, regular occasions."""

    def __init__(
        self, probe: Probe, carrier: Carrier, antennas: Iterable[int], clock: Callable[[], int]
    ):
        self.probe, self._carrier, self._clock = probe, carrier, clock
        self._expected_ns = [probe_delay_ns(antenna) for antenna in antennas]
        self._slots: deque[int] = deque(maxlen=STEADY_OCCASIONS)
        self._trouble = "the gNB reports no SRS; it needs --phy-test, and do_SRS switched on"
        self.timing: SrsTiming | None = None

    @property
    def trouble(self) -> str:
        return self._trouble if self.probe.enabled else self.probe.trouble

    def poll(self) -> None:
        for epoch in self.probe.poll():
            now = self._clock()
            slot = self._carrier.slot_count(epoch.frame, epoch.slot, now)
            age_slots = now // self._carrier.slot_samples - slot
            trouble = self._judge(epoch.toa_ns)
            if not trouble and age_slots > MAX_REPORT_AGE_FRAMES * self._carrier.slots_per_frame:
                trouble = "the gNB's frames do not match its timestamps; is the sample rate right?"
            if trouble:
                self._trouble = trouble
                self._slots.clear()
                continue
            self._trouble = "the gNB's SRS occasions are not periodic"
            self._slots.append(slot)
            with suppress(ValueError):
                (period,) = {later - earlier for earlier, later in pairwise(self._slots)}
                if period > 0 and len(self._slots) == STEADY_OCCASIONS:
                    period = self.probe.period or period  # missed occasions must not pass for it
                    self.timing = SrsTiming(period, slot % period)

    def _judge(self, toas_ns: Sequence[float | None]) -> str | None:
        if len(toas_ns) < len(self._expected_ns):
            return (
                f"the gNB reports {len(toas_ns)} of {len(self._expected_ns)} antennas; set nb_rx "
                "and pusch_AntennaPorts, and use NRPPA_Procedures or an OAI of 2026"
            )
        heard = [toa for toa in toas_ns[: len(self._expected_ns)] if toa is not None]
        if len(heard) < len(self._expected_ns):
            return "the gNB does not hear the UE's SRS; the UE may have found no cell"
        error_ns = max((a - b for a, b in zip(heard, self._expected_ns, strict=True)), key=abs)
        if abs(error_ns) > TOLERANCE_SAMPLES * 1e9 / self._carrier.sample_rate_hz + 1:
            return (
                f"arrivals are {error_ns:.0f} ns off the relay's delays; run the gNB with -U 0, "
                "without a channel model or an offset, and at the relay's sample rate"
            )
        return None

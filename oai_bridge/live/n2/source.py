"""The N2 link as a source of epochs. A thread of its own serves the gNB and the core, so that
nothing the rest of the agent or the LMF side does can hold up their messages.
"""

from __future__ import annotations

import select
import socket
import threading
import time
from collections import Counter, deque
from contextlib import suppress

from oai_bridge.errors import BridgeError
from oai_bridge.live.n2.handover import Handover, Link
from oai_bridge.live.n2.poller import Poller
from oai_bridge.live.n2.proxy import Proxy, Tap
from oai_bridge.live.n2.settings import N2Settings
from oai_bridge.live.sctp import Association, Dialer, Frame, Listener
from oai_bridge.live.transport import Note
from oai_bridge.sites import Site
from oai_codec import CodecError
from oai_codec.procedures import n2
from oai_codec.procedures.messages import Message, encode_message
from oai_tracer import Epoch, EpochBlock
from oai_tracer.epochs import to_blocks

COUNTS = (
    *("requests", "request_bytes", "answers", "answer_bytes", "timeouts", "failures"),
    *("stale_repeats", "failure_values", "nothing_heard", "core_requests", "dropped_ngap"),
)  # always printed; rarer ones only when they occur

_IDLE_S = 0.05
_BACKLOG = 256  # beyond this many messages for one peer, the other is not read until it catches up
_MAX_EPOCHS = 1 << 16
_MAX_CALLERS = 8
_REPEAT_NOTE_S = 30.0


class N2Source:
    def __init__(
        self, site: Site, gnb: int, settings: N2Settings, note: Note, tap: Tap | None = None
    ) -> None:
        self.counts = Counter(dict.fromkeys(COUNTS, 0))
        self.has_core, self.unix_s = settings.amf is not None, time.time
        self._print, self._notes, self._said = note, deque[str](maxlen=256), dict[str, float]()
        self._dialer = Dialer(settings.amf) if settings.amf else None
        self._poller = Poller(site, gnb, settings, self.counts, self._note)
        self._proxy = Proxy(self._poller, self, self.counts, self._note, tap)
        _load_grammars(settings)
        self._listener = Listener(settings.address)
        self.address = self._listener.address
        self._gnb: Association | None = None
        self._core: Association | None = None
        self._callers: list[Association] = []  # whose first message will show who they are
        self._held: deque[Frame] = deque()  # for a core that has not answered NG Setup yet
        self._epochs: deque[Epoch] = deque()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._error: Exception | None = None
        self._stopping = False
        self._state: tuple[object, ...] = ()
        self._handover = Handover(settings) if settings.hold_s else None
        if self._handover and (link := self._handover.inherit()):
            self._gnb, self._core, self._proxy.setup = link.gnb, link.core, link.setup
            self._poller.resume(link.ues, time.monotonic())
            self._leave()
            self._note("the gNB's association was taken over from the agent before")
        self._thread = threading.Thread(target=self._serve, name="N2", daemon=True)
        self._thread.start()

    @property
    def ready(self) -> bool:
        return self._poller.running

    def filenos(self) -> list[int]:
        return [self._bell.fileno()]

    def poll(self) -> list[EpochBlock]:
        with suppress(BlockingIOError):
            self._bell.recv(1 << 16)
        while self._notes:
            self._print(self._notes.popleft())
        if self._error:
            raise self._error
        return list(to_blocks([self._epochs.popleft() for _ in range(len(self._epochs))]))

    def close(self) -> None:
        self._stopping = True
        self._thread.join()
        self._bell.close()
        self._ringer.close()

    # The rest runs in the thread. The first four are the proxy's `Ends`.

    def to_gnb(self, frame: Frame) -> None:
        try:
            if self._gnb:
                self._gnb.send(frame)
        except OSError:
            self._lose_gnb()

    def to_core(self, frame: Frame) -> None:
        if self._core and not self._proxy.replaying:
            try:
                return self._core.send(frame)
            except OSError:
                self.redial_core()
        elif self.has_core and (self._core or not self._poller.running):
            return self._held.append(frame)
        self.counts["dropped_ngap"] += 1
        if not self.has_core:
            self._note(
                "the gNB sends NGAP for a core, which is dropped; UEs need --amf to register"
            )

    def redial_core(self) -> None:
        if self._core:
            self.counts["dropped_ngap"] += len(self._core.backlog) + len(self._held)
            self._held.clear()
            self._core.close()
            self._core = None
            if self._gnb:
                self._note("the core has gone; its NGAP is dropped until it is back")

    def deliver(self, epoch: Epoch) -> None:
        if len(self._epochs) >= _MAX_EPOCHS:
            self.counts["dropped_epochs"] += 1
            return
        self._epochs.append(epoch)
        with suppress(BlockingIOError):
            self._ringer.send(b"!")

    def _serve(self) -> None:
        try:
            while not self._stopping:
                self._step()
            self._leave()
        except Exception as error:
            self._error = error
        finally:
            ends = self._gnb, self._core, *self._callers
            for opened in self._handover, self._dialer, self._listener, *ends:
                if opened:
                    opened.close()

    def _step(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._poller.wake_s:
            self._ask(now_s)
        if self._gnb and self._dialer and (self._held or not self._core):
            self._reach_core(self._dialer, now_s)
        gnb, core, held = self._gnb, self._core, len(self._held)
        backlogs = len(gnb.backlog) if gnb else 0, len(core.backlog) if core else 0
        learned = self._proxy.setup, self._proxy.replaying, self._poller.running
        # Passing a message changes none of this, and so pays for none of what follows from it.
        state = gnb, core, held, backlogs, learned, self._poller.ues.registered_ids, *self._callers
        if state != self._state:
            self._state = state
            self._watch()
            self._leave()
        wait_s = self._poller.wake_s - now_s
        events = self._poll.poll(1e3 * (_IDLE_S if wait_s > _IDLE_S else max(wait_s, 0)))
        now_s = time.monotonic()
        for descriptor, event in events:
            end = self._watched[descriptor]
            if isinstance(end, Listener):
                self._accept()
                continue
            if event != select.POLLOUT:
                self._read(end, now_s)
            if event & select.POLLOUT:
                try:
                    end.flush()
                except OSError:
                    self._drop(end)

    def _watch(self) -> None:
        wanted: dict[Listener | Association, int] = dict.fromkeys(
            [self._listener, *self._callers], select.POLLIN
        )
        for end, other, held in (self._gnb, self._core, self._held), (self._core, self._gnb, ()):
            if end:
                has_room = len(other.backlog if other else ()) + len(held) < _BACKLOG
                wanted[end] = select.POLLIN * has_room | select.POLLOUT * bool(end.backlog)
        self._poll, self._watched = select.poll(), {end.fileno(): end for end in wanted}
        for ready, events in wanted.items():
            if events:
                self._poll.register(ready, events)

    def _leave(self) -> None:
        link = None
        if self._gnb and self._proxy.setup and self._poller.running:
            core = None if self._proxy.replaying else self._core
            link = Link(self._gnb, core, self._proxy.setup, self._poller.ues.registered_ids)
        try:
            if self._handover:
                self._handover.leave(link)
        except OSError as error:  # no reason to take the gNB's link down
            self._note(f"the gNB's association will end with this agent ({error})")

    def _ask(self, now_s: float) -> None:
        try:
            self._proxy.tick(now_s)
        except (BridgeError, CodecError) as error:  # no reason to take the gNB's link down
            self._note(str(error))
            self._poller.wake_s = now_s + 1

    def _read(self, end: Association, now_s: float) -> None:
        try:
            frame = end.receive()
        except OSError:
            return self._drop(end)
        if not frame:
            return None
        if end is self._gnb:
            self._proxy.from_gnb(frame, now_s)
        elif end is self._core:
            self._proxy.from_core(frame, now_s)
        elif self._proxy.is_same_gnb(frame) or not self._gnb:
            self._lose_gnb()
            self._callers.remove(end)
            self._gnb = end
            self._proxy.from_gnb(frame, now_s)
        else:
            self._note(
                "a second gNB was turned away; each needs an agent and an address of its own"
            )
            self._drop(end)

    def _accept(self) -> None:
        if caller := self._listener.accept():
            self._callers.append(caller)
        if len(self._callers) > _MAX_CALLERS:
            self._drop(self._callers[0])

    def _reach_core(self, dialer: Dialer, now_s: float) -> None:
        if not self._core:
            self._core = dialer.poll(now_s)
            if dialer.trouble:
                self._note(f"no core at {dialer.address} ({dialer.trouble}); trying again")
            if self._core and (setup := self._proxy.greeting()) and setup not in self._held:
                with suppress(OSError):  # the next read tells
                    self._core.send(setup)
        while self._core and self._held and not self._proxy.replaying:
            self.to_core(self._held.popleft())

    def _drop(self, end: Association) -> None:
        if end is self._gnb:
            self._lose_gnb()
        elif end is self._core:
            self.redial_core()
        elif end in self._callers:
            self._callers.remove(end)
            end.close()

    def _lose_gnb(self) -> None:
        """The core is to see the association end, as it would without the agent."""
        if gnb := self._gnb:
            self._gnb = None
            gnb.close()
            self._said.clear()
            self._note("the gNB has gone; waiting for it")
            self._proxy.gnb_lost()
            self.redial_core()
            self._held.clear()

    def _note(self, text: str) -> None:
        """Queued, since printing can block; and not again soon."""
        now_s = time.monotonic()
        if now_s >= self._said.get(text, 0.0):
            self._said = {said: until for said, until in self._said.items() if until > now_s}
            self._said[text] = now_s + _REPEAT_NOTE_S
            self._notes.append(text)


def _load_grammars(settings: N2Settings) -> None:
    """Now, and not while the gNB or the core waits."""
    n2.load_ngap()
    encode_message(Message("TRPInformationRequest", settings.kind.grammar, trp_ids=(1,)))
    encode_message(Message("PositioningInformationRequest", srs_wanted="periodic"))

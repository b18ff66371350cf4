"""The two ends of an N2 link, for an agent between them. They use SCTP where the kernel has it."""

import select
import subprocess
import sys
import time
import uuid
from collections import namedtuple

from pycrate_asn1dir import NGAP

from oai_bridge.live.sctp import Dialer, Listener, N2Address, has_kernel_sctp
from oai_codec.procedures import n2
from oai_codec.procedures.grammars import using_pycrate

TIMEOUT_S = 30
PLMN = bytes.fromhex("00f110")
SQUARE = {11: (0, 0, 3), 12: (50, 0, 3), 13: (50, 50, 3), 14: (0, 50, 3)}

Row = namedtuple("Row", "uplink stream data note")


def captured(shared_data, name, kind):
    """The lines of a real gNB's NAME.ngap.txt or NAME.nrppa.txt."""
    text = (shared_data / "oai/nrppa_2025/n2" / f"{name}.{kind}.txt").read_text()
    lines = [line.split(maxsplit=4) for line in text.splitlines()]
    streams = {"non-ue": 0, "ue": 1, "0": 0, "1": 1}
    return [Row(w[1] == "gnb>amf", streams[w[2]], bytes.fromhex(w[3]), w[-1]) for w in lines]


def free_address():
    if not has_kernel_sctp():
        return N2Address(f"test/{uuid.uuid4()}", None)
    listener = Listener(N2Address("127.0.0.1", 0))
    listener.close()
    return listener.address


def until(get, what, timeout_s=TIMEOUT_S):
    deadline = time.monotonic() + timeout_s
    while not (found := get()):
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(0.005)
    return found


def start_command(stack, folder, *arguments):
    """An `agent` or `lmf` of site square-50, with its output in the files `out` and `err`."""
    out, err = (folder / f"{arguments[0]}-{time.monotonic_ns()}.{kind}" for kind in ("out", "err"))
    command = [sys.executable, "-m", "oai_bridge", *arguments, "--site", "square-50"]
    with out.open("w") as stdout, err.open("w") as stderr:
        process = subprocess.Popen(list(map(str, command)), stdout=stdout, stderr=stderr)
    process.out, process.err = out, err
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


class End:
    def __init__(self, association):
        self.association = association

    @classmethod
    def dial(cls, address):
        dialer = Dialer(address)
        return cls(until(lambda: dialer.poll(time.monotonic()), "a connection"))

    @classmethod
    def accept(cls, listener):
        return cls(until(listener.accept, "a caller"))

    def send(self, data, stream=0, protocol=60):
        self.association.send((stream, protocol, data))

    def receive(self, timeout_s=TIMEOUT_S):
        """The next (stream, protocol, data), or None."""
        deadline = time.monotonic() + timeout_s
        while not (frame := self.association.receive()) and time.monotonic() < deadline:
            self.association.flush()
            select.select([self.association], [], [], 0.01)
        return frame

    def close(self):
        self.association.close()


def ue_message(name, ue):
    """The gNB's PDUSessionResourceSetupResponse or UEContextReleaseComplete."""
    ies = [(10, "AMF-UE-NGAP-ID", ue.amf), (85, "RAN-UE-NGAP-ID", ue.ran)]
    if sets_up := name.startswith("PDUSession"):
        session = {"pDUSessionID": 1, "pDUSessionResourceSetupResponseTransfer": b"\0"}
        ies.append((75, "PDUSessionResourceSetupListSURes", [session]))
    fields = [{"id": i, "criticality": "ignore", "value": (kind, value)} for i, kind, value in ies]
    head = {"procedureCode": 29 if sets_up else 41, "criticality": "reject"}
    with using_pycrate(name):
        pdu = NGAP.NGAP_PDU_Descriptions.NGAP_PDU
        pdu.set_val(("successfulOutcome", {**head, "value": (name, {"protocolIEs": fields})}))
        return pdu.to_aper()


def set_up(address, listener, gnb_id=0xE00):
    """A gNB and a core that have completed NG Setup through the agent at `address`."""
    gnb, request = End.dial(address), n2.setup_request(PLMN, gnb_id, "test")
    gnb.send(request)
    core = End.accept(listener)
    assert core.receive() == (0, 60, request)
    core.send(response := n2.setup_response(request, "core"))
    assert gnb.receive() == (0, 60, response)
    return gnb, core

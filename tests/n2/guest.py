"""Runs as the first process of User-Mode Linux, whose kernel has SCTP: `guest.py MODULES FOLDER`.

It runs the socket tests, then captures the messages of FOLDER/plan.json into pcap files there.
"""

import ctypes
import fcntl
import json
import os
import socket
import struct
import sys
import time
from contextlib import closing
from pathlib import Path

MODULES = "crc-ccitt", "ipv6", "udp_tunnel", "ip6_udp_tunnel", "sctp"
TESTS = "test_passing.py", "test_sctp_link.py"
LIBC = ctypes.CDLL(None, use_errno=True)
SET_FLAGS, SET_MTU, IPV4 = 0x8914, 0x8922, 0x0800


def must(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def boot(modules, folder):
    """The host's files are read-only here, but for the test's own folder."""
    must(LIBC.mount(b"none", b"/proc", b"proc", 0, None))
    must(LIBC.mount(b"none", b"/run", b"tmpfs", 0, None))
    Path("/run/out").mkdir()
    must(LIBC.mount(b"none", b"/run/out", b"hostfs", 0, os.fsencode(folder)))
    for name in MODULES:
        for file in Path(modules).rglob(f"{name}.ko"):
            image = file.read_bytes()
            must(LIBC.init_module(image, ctypes.c_size_t(len(image)), b""))
    Path("/proc/sys/net/sctp/cookie_hmac_alg").write_text("none")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_MTU, struct.pack("16si20x", b"lo", 1500))
        fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sh22x", b"lo", 1))
    os.environ["TMPDIR"] = "/run"
    return Path("/run/out")


def capture(file, ngap_bytes, period_s, count):
    """The packets of `count` messages in one direction, from after the first to after the last."""
    from oai_bridge.live.sctp import Listener
    from tests.n2.peers import End, free_address

    with closing(Listener(free_address())) as listener:
        sender, receiver = End.dial(listener.address), End.accept(listener)
    sender.send(b"the first is acknowledged at once")
    receiver.receive()
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(IPV4)) as tap:
        for _ in range(count):
            sender.send(bytes(ngap_bytes))
            assert len(receiver.receive()[2]) == ngap_bytes
            time.sleep(period_s)
        time.sleep(0.25)  # for the last acknowledgement
        tap.setblocking(False)
        records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 16, 228)]  # raw IPv4
        try:
            while packet := tap.recv(1 << 16):
                records.append(struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet)
        except BlockingIOError:
            file.write_bytes(b"".join(records))
    sender.close()
    receiver.close()


def main():
    out = boot(*sys.argv[1:3])
    import pytest

    tests = [str(Path(__file__).with_name(name)) for name in TESTS]
    quick = "-q", "-rs", "-p", "no:cacheprovider", "--assert=plain", "--capture=no"
    (out / "status").write_text(str(int(pytest.main([*quick, *tests]))))
    for name, settings in json.loads((out / "plan.json").read_text()).items():
        capture(out / f"{name}.pcap", *settings)


if __name__ == "__main__":
    try:
        main()
    except BaseException:
        sys.excepthook(*sys.exc_info())
    sys.stdout.flush()
    os.sync()
    LIBC.reboot(0x4321FEDC)  # power off

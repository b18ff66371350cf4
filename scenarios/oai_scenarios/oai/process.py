"""One softmodem process: its log, why it failed, and the promise that it ends when we do."""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from oai_scenarios.errors import ScenarioError

STOP_GRACE_S = 2.0
LOG_EDGE_BYTES = 1 << 17
# Kills the process group once our end of its pipe closes, so even after SIGKILL of this process.
# A parent-death signal would not do: a traced softmodem forks.
GUARDIAN = 'read _; kill -s KILL -- "-$0"'
# As root, OAI's UE would add a tunnel and routes to the host, and keep asking to send the kernel's
# traffic on it. Real-time priority would starve the T tracer and the relay.
UNPRIVILEGED = "setpriv", "--bounding-set=-net_admin,-sys_nice", "--inh-caps=-all"

_COLOR = re.compile(r"\x1b\[[0-9;]*m")
_CAUSES = (
    (r"ddress already in use|could not open a socket|bind\(\) failed", "a port is taken"),
    (r"library \S+ is not loaded|cannot open shared object", "a library is missing; build it"),
    (r"unknown option|not a valid option", "this OAI lacks an option that the launcher passes"),
    (r"syntax error|config module .* couldn't be loaded", "OAI cannot read the configuration"),
    (r"T cache is full", "the T client reads too slowly"),
    (r"Assertion \(.*\n.*\n.*", "an assertion in OAI failed"),
    (r"synch Failed", "the UE finds no cell; check band, SSB position and bandwidth"),
    (r"Lost socket|lost socket", "its peer on the simulator link has gone"),
)
_SIGNALS: dict[int, str] = {
    signal.SIGKILL: "it was killed, perhaps for lack of memory; a traced gNB takes over 2 GiB",
    signal.SIGILL: "it was built for another CPU",
    signal.SIGABRT: "it aborted without a word, as it does when its T cache overflows",
}


@cache
def _without_privileges() -> Sequence[str]:
    if os.geteuid() or not shutil.which(UNPRIVILEGED[0]):
        return ()
    trial = subprocess.run([*UNPRIVILEGED, "true"], capture_output=True, check=False)
    return () if trial.returncode else UNPRIVILEGED


class Softmodem:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        folder: Path,
        log: Path,
        environment: Mapping[str, str] | None = None,
    ):
        self.name, self.log = name, log
        libraries = [str(Path(command[0]).parent), os.environ.get("LD_LIBRARY_PATH")]
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                [*_without_privileges(), *command],
                cwd=folder,
                env={
                    **os.environ,
                    **(environment or {}),
                    "LD_LIBRARY_PATH": ":".join(filter(None, libraries)),
                },
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._guardian = subprocess.Popen(
            ["/bin/sh", "-c", GUARDIAN, str(self.pid)],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def close(self) -> None:
        if self._guardian.returncode is not None:  # closed before; the id may be another's by now
            return
        try:
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(self.pid, signal.SIGTERM)
                self._process.wait(STOP_GRACE_S)
        finally:
            self._guardian.communicate()
            self._process.wait()

    def search(self, pattern: str) -> re.Match[str] | None:
        """Search the start and the end of the log."""
        with self.log.open("rb") as file:
            data = file.read(LOG_EDGE_BYTES)
            file.seek(max(file.tell(), self.log.stat().st_size - LOG_EDGE_BYTES))
            data += file.read(LOG_EDGE_BYTES)
        return re.search(pattern, _COLOR.sub("", data.decode(errors="replace")))

    def symptom(self) -> str | None:
        """The likeliest cause of trouble that the log shows, with the line that shows it."""
        for pattern, cause in _CAUSES:
            if match := self.search(f".{{0,120}}(?:{pattern}).*"):
                return f"{cause} ({self.name}: {' '.join(match[0].split())[:400]})"
        return None

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            cause = self.symptom() or _SIGNALS.get(-status) or "its log names no known cause"
            raise ScenarioError(f"{self.name} ended with status {status}: {cause}; see {self.log}")

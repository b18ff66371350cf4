"""Starts the softmodems of the user's OAI build, and stops them again."""

from __future__ import annotations

import mmap
import shutil
import socket
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Self

from oai_scenarios.errors import ScenarioError
from oai_scenarios.oai.config import GnbConfig, N2Peer, simulator_section, ue_config
from oai_scenarios.oai.process import Softmodem
from oai_scenarios.relay.base import Note, no_note
from oai_scenarios.relay.stream import Address
from oai_tracer.versions import NRPPA_BRANCH_MARK

LOOPBACK = "127.0.0.1"
BUILD_FOLDERS = (".", "cmake_targets/ran_build/build", "ran_build/build", "build", "bin")
EXAMPLE_CONFIG = "targets/PROJECTS/GENERIC-NR-5GC/CONF/gnb.sa.band78.fr1.106PRB.usrpb210.conf"
START_TIMEOUT_S = 90.0
POLL_S = 0.05
# Without a tunnel, a thread of the 2026 UE can end before it has been named, which OAI asserts on.
UE_START_RACE = "Error in pthread_setname_np"
UE_STARTS = 8
UE_FILES = "reconfig.raw", "rbconfig.raw"  # a phy-test gNB leaves these for its UE
SRS_WORDS = b"none, periodic"  # in the help of `do_SRS`, since it takes a word and no number


class Launcher:
    """A context manager. Without `out_dir`, the logs are kept only after an error."""

    def __init__(
        self,
        oai_dir: Path,
        gnb_config: Path | None = None,
        out_dir: Path | None = None,
        *,
        random_access: bool = False,
        note: Note = no_note,
    ):
        self._build = find_build(oai_dir)
        self.config = GnbConfig.load(gnb_config or find_example(self._build))
        self._out_dir, self._random_access, self._note = out_dir, random_access, note
        self._mode = "--do-ra" if random_access else "--phy-test"
        # The simulator's settings became a list of devices when it gained beams.
        library = self._build / "librfsimulator.so"
        self.listed_simulator = not library.is_file() or b"beam" in library.read_bytes()
        self.softmodems: list[Softmodem] = []
        self._folders: list[Path] = []
        self._running = ExitStack()
        self._ue_server: Address | None = None
        self._ue_starts = 0

    def __enter__(self) -> Self:
        self._logs = (self._out_dir or Path(tempfile.mkdtemp(prefix="oai-logs-"))).absolute()
        self._logs.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._running.close()
        if not self._out_dir and not (kind and issubclass(kind, Exception) and self.softmodems):
            shutil.rmtree(self._logs)

    @property
    def version(self) -> str:
        match = self.softmodems[0].search(r"Abrev\. Hash: (\w+) Date: (.*)")
        return f"{match[1]} of {match[2].strip()}" if match else "unknown commit"

    def start_gnb(
        self, gnb_id: int, antennas: int, n2: N2Peer | None = None
    ) -> tuple[Address, Address]:
        """Returns the addresses of the gNB's simulator and of its T socket, once it is running."""
        if n2 and not _mentions(self._build / "nr-softmodem", NRPPA_BRANCH_MARK.encode()):
            raise ScenarioError(f"{self._build}: --via n2 needs a build of branch NRPPA_Procedures")
        if n2 and not self._folders:
            # NGAP runs only with --sa, and such a gNB writes no files for a phy-test UE.
            self.start_gnb(gnb_id, antennas)
            files = [self._folders[0] / name for name in UE_FILES]
            self.wait_for(lambda: all(map(Path.exists, files)), "the gNB wrote no files for its UE")
            self.softmodems.pop().close()
        radio_port, t_port, gtp_port = _free_ports(3)
        simulator = simulator_section("server", radio_port, listed=self.listed_simulator)
        text = self.config.derive(
            antennas,
            gtp_port,
            simulator,
            random_access=self._random_access,
            srs_is_word=self._srs_is_word(),
            n2=n2,
        )
        config = self._write(f"gnb{gnb_id}{self.config.path.suffix.lower()}", text)
        options = [self._mode, "--T_stdout", "2", "--T_nowait", "--T_port", str(t_port)]
        if n2:
            options = ["--sa"]
        elif not self._random_access:
            # No data: PUSCH would bring a timing advance, and HARQ feedback slows the simulator.
            options += ["-U", "0", "-D", "0"]
        # The gNB leaves files for the UE in its working folder; old ones must not be found.
        self._folders.append(Path(self._running.enter_context(tempfile.TemporaryDirectory())))
        gnb = self._start(
            "nr-softmodem", config, self._folders[-1], options, n2.environment if n2 else {}
        )
        self.wait_for(lambda: gnb.search("No connected device"), f"{gnb.name} did not start")
        return (LOOPBACK, radio_port), (LOOPBACK, t_port)

    def start_ue(self, server: Address) -> Softmodem:
        """Call it last. A UE that has to be started again writes to the same log."""
        self._ue_server, self._ue_starts = server, self._ue_starts + 1
        config = self._write(
            "ue.conf", ue_config(simulator_section(*server, listed=self.listed_simulator))
        )
        return self._start("nr-uesoftmodem", config, self._folders[0], [self._mode])

    def check(self) -> None:
        for softmodem in self.softmodems:
            try:
                softmodem.check()
            except ScenarioError:
                raced = softmodem.name == "ue" and softmodem.search(UE_START_RACE)
                if not (raced and self._ue_server and self._ue_starts < UE_STARTS):
                    raise
                self.softmodems.pop().close()
                self.start_ue(self._ue_server)

    def diagnosis(self) -> str:
        """What the logs say about a stall."""
        symptoms = [symptom for modem in self.softmodems if (symptom := modem.symptom())]
        return "; ".join([*symptoms, f"the logs are in {self._logs}"])

    def wait_for(self, done: Callable[[], object], failure: str) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not done():
            self.check()
            if time.monotonic() > deadline:
                raise ScenarioError(f"after {START_TIMEOUT_S:g} s, {failure}; {self.diagnosis()}")
            time.sleep(POLL_S)

    def _write(self, name: str, text: str) -> Path:
        path = self._logs / name
        if path.exists() and path.samefile(self.config.path):
            raise ScenarioError(f"{path} would be overwritten; choose another output folder")
        path.write_text(text, encoding="utf-8")
        return path

    def _srs_is_word(self) -> bool | None:
        """A number ends a gNB that wants a word, and a word leaves an older one without SRS."""
        if _mentions(self._build / "nr-softmodem", SRS_WORDS):
            return True
        with suppress(ScenarioError):
            return GnbConfig.load(find_example(self._build)).srs_is_word
        return None

    def _start(
        self,
        program: str,
        config: Path,
        folder: Path,
        options: Sequence[str],
        environment: Mapping[str, str] | None = None,
    ) -> Softmodem:
        self._note(f"starting {program} as {config.stem}")
        command = [str(self._build / program), "-O", str(config), "--rfsim", *options]
        softmodem = Softmodem(config.stem, command, folder, config.with_suffix(".log"), environment)
        self.softmodems.append(self._running.enter_context(closing(softmodem)))
        return softmodem


def find_build(oai_dir: Path) -> Path:
    for folder in BUILD_FOLDERS:
        build = (oai_dir / folder).resolve()
        if all((build / program).is_file() for program in ("nr-softmodem", "nr-uesoftmodem")):
            return build
    raise ScenarioError(
        f"{oai_dir}: no nr-softmodem and nr-uesoftmodem here or under {BUILD_FOLDERS[1]}; "
        "name an OAI tree in which both are built"
    )


def find_example(build: Path) -> Path:
    for folder in (build, *build.parents):
        if (folder / EXAMPLE_CONFIG).is_file():
            return folder / EXAMPLE_CONFIG
    raise ScenarioError(f"{build}: not in an OAI tree with its examples; pass --gnb-config FILE")


def _mentions(program: Path, text: bytes) -> bool:
    with (
        program.open("rb") as file,
        suppress(ValueError),  # an empty file cannot be mapped
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        return content.find(text) >= 0
    return False


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        servers = [held.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]

"""Scenario files: a site, a UE path, clock drift, timed faults and what the run must show."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from oai_scenarios.errors import ScenarioError
from oai_scenarios.expectations import Expectations
from oai_scenarios.faults import CodebookChange, Fault, ReportFault
from oai_scenarios.paths import CsvPath, UePath
from oai_tracer.errors import InputError
from oai_tracer.settings import Settings, load_settings

FORMAT_VERSION = 1
MAX_EPOCHS = 100_000
BUILTIN_DIR = Path(__file__).with_name("builtin")


class CommonDrift(Settings):
    """The UE's unknown transmit time, which delays all TRPs alike: offset, ramp and swing."""

    offset_ns: float = 0.0
    ns_per_epoch: float = 0.0
    swing_ns: float = 0.0
    period_epochs: float = Field(default=100.0, gt=0)

    def at(self, epoch: int) -> float:
        swing = self.swing_ns * math.sin(math.tau * epoch / self.period_epochs)
        return self.offset_ns + self.ns_per_epoch * epoch + swing


class RandomAccess(Settings):
    """One random access from a distance, in place of a path."""

    distance_m: float = Field(ge=0)
    trp: int | None = None  # whose table is looked up; None: the site's first


class Scenario(Settings):
    version: int = Field(ge=1)
    description: str = ""
    site: str = Field(min_length=1)  # a built-in name, or a path once loaded
    epochs: int = Field(default=1, ge=1, le=MAX_EPOCHS)
    seed: int = Field(default=0, ge=0)
    batch: int = Field(default=1, ge=1)
    noise_rms: float = Field(default=10.0, ge=0, le=32767)  # per I and Q, in int16 counts
    oai_toa: Literal["oai", "refined"] = "oai"  # on real OAI: its own estimate, or ours
    max_speed_m_per_s: float | None = Field(default=None, gt=0, le=1e4)  # in place of the site's
    path: UePath | None = None
    random_access: RandomAccess | None = None
    drift: CommonDrift = CommonDrift()
    faults: tuple[Fault, ...] = Field(default=(), alias="fault")
    expect: Expectations = Expectations()
    _file: Path = PrivateAttr(Path("scenario"))

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, table: Any) -> Any:
        version = table.get("version") if isinstance(table, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"scenario version {version} is newer than this oai-bridge reads "
                f"({FORMAT_VERSION}); upgrade oai-bridge"
            )
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.path is None) == (self.random_access is None):
            raise ValueError("give either a [path] or a [random_access] table")
        if self.path and "epochs" not in self.model_fields_set:
            raise ValueError("'epochs' is missing; say how many SRS occasions the path lasts")
        if self.random_access and (self.faults or self.drift != CommonDrift()):
            raise ValueError("[random_access] takes no faults and no drift; remove them")
        for number, fault in enumerate(self.faults, 1):
            if fault.start >= self.epochs:
                raise ValueError(
                    f"fault[{number}].start: the last epoch is {self.epochs - 1}, "
                    "so this fault would never happen"
                )
        starts = [change.start for change in self.codebook_changes]
        if len(set(starts)) < len(starts):
            raise ValueError("two codebook changes have the same start; remove one")
        return self

    @property
    def file(self) -> Path:
        return self._file

    @property
    def name(self) -> str:
        return self._file.stem

    @property
    def inputs(self) -> list[str | Path]:
        """The site and the path's table, which a run reads."""
        return [self.site, *([self.path.file] if isinstance(self.path, CsvPath) else [])]

    @property
    def codebook_changes(self) -> list[CodebookChange]:
        changes = [fault for fault in self.faults if isinstance(fault, CodebookChange)]
        return sorted(changes, key=lambda change: change.start)

    def report_faults(self, epoch: int, gnb: int) -> set[str]:
        """The kinds of report fault that strike this gNB in this epoch."""
        return {
            fault.kind
            for fault in self.faults
            if isinstance(fault, ReportFault) and fault.gnb in (None, gnb) and fault.active(epoch)
        }

    def unmet(self, summary: Mapping[str, Any]) -> list[str]:
        """One sentence for each expectation that a run's `--json` summary fails."""
        return self.expect.unmet(summary)


def builtin_scenarios() -> list[str]:
    """The names of the scenarios that ship with the package."""
    return sorted(path.stem for path in BUILTIN_DIR.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """Load a built-in scenario or a file. Paths in a file are relative to that file."""
    file = Path(name_or_path)
    if name_or_path in builtin_scenarios():
        file = BUILTIN_DIR / f"{name_or_path}.toml"
    elif not file.exists():
        raise ScenarioError(
            f"{name_or_path}: no such file or built-in scenario; "
            f"the built-in ones are {', '.join(builtin_scenarios())}"
        )
    try:
        scenario = load_settings(file, Scenario)
    except InputError as error:
        raise ScenarioError(str(error)) from None
    located: dict[str, object] = {}
    site = file.parent / scenario.site
    if site.is_file() or Path(scenario.site).suffix or "/" in scenario.site:
        located["site"] = str(site.absolute())
    if isinstance(scenario.path, CsvPath):
        located["path"] = CsvPath(kind="csv", file=file.parent / scenario.path.file)
    scenario = scenario.model_copy(update=located)
    scenario._file = file
    return scenario

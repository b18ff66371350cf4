"""The numbers that tie sample timestamps to frames and slots."""

from __future__ import annotations

from dataclasses import dataclass

from oai_tracer.epochs import FRAMES_PER_CYCLE

FRAMES_PER_S = 100  # TS 38.211 clause 4.3.1


@dataclass(frozen=True, slots=True)
class Carrier:
    """The default is OAI's usual cell: 106 PRB at 30 kHz. Frame 0 starts at timestamp 0."""

    subcarrier_spacing_hz: int = 30_000
    fft_size: int = 2048

    @property
    def sample_rate_hz(self) -> int:
        return self.subcarrier_spacing_hz * self.fft_size

    @property
    def numerology(self) -> int:
        return (self.subcarrier_spacing_hz // 15_000).bit_length() - 1

    @property
    def slots_per_frame(self) -> int:
        return 10 << self.numerology

    @property
    def slot_samples(self) -> int:
        """The mean length; from 60 kHz, slots differ by a few samples."""
        return self.sample_rate_hz // FRAMES_PER_S // self.slots_per_frame

    @property
    def even_slot_samples(self) -> int | None:
        """The length of a slot where all have the same."""
        return self.slot_samples if self.numerology <= 1 else None

    def frame_and_slot(self, slot_count: int) -> tuple[int, int]:
        frames, slot = divmod(slot_count, self.slots_per_frame)
        return frames % FRAMES_PER_CYCLE, slot

    def slot_count(self, frame: int, slot: int, now: int) -> int:
        """The latest slot with these numbers that has begun at timestamp `now`, counted from 0."""
        current = now // self.slot_samples
        age = current - (frame * self.slots_per_frame + slot)
        return current - age % (FRAMES_PER_CYCLE * self.slots_per_frame)

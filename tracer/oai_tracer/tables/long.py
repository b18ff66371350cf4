"""Long tables, in which an epoch is spread over several rows: one per TRP, or one per gNB."""

from __future__ import annotations

import itertools
import statistics
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from oai_tracer.epochs import BLOCK_EPOCHS, FRAMES_PER_CYCLE, MAX_ANTENNAS, Epoch
from oai_tracer.rounds import Rounds
from oai_tracer.sparse import Layout, SparseEpochs, by_gnb_and_id, by_index, by_trp_id
from oai_tracer.tables import cells
from oai_tracer.tables.columns import number_of
from oai_tracer.tables.fields import Fields

_OPEN_EPOCHS = 100_000  # how far apart the rows of one epoch may lie
_FIRST_EPOCHS = 200
_WIDEST_GAP_S = 0.5  # between two readings of one round, unless the table shows slower turns
_JITTER_STEPS, _TURN_STEPS = 0.1, 3

Row = tuple[Epoch, list[float | None], list[str]]  # with its times of arrival and its cells
Trp = tuple[str, str]  # the names of its gNB, which may be empty, and of itself
Partial = tuple[Epoch, dict[Trp, float | None]]


def long_epochs(fields: Fields, rows: Iterator[Row], gnb_ids: Mapping[str, int]) -> Iterator[Epoch]:
    source, at = fields.table.source, fields.at
    key = next((role for role in ("epoch", "frame", "time") if role in at), None)
    how = f"their {key}" if key else "their order, until a TRP comes again"
    source.findings.decisions["epochs"] = f"rows join by {how}"
    epochs = SparseEpochs[Trp](source.name, lambda keys: _layout(fields, keys))
    joined = _by_key(fields, rows, key, gnb_ids)
    sizes: set[int] = set()
    for epoch, toas in _in_rounds(fields, joined) if key == "time" else joined:
        sizes.add(len(toas))
        counted = "frame" in at or epoch.frame == epochs.count % FRAMES_PER_CYCLE
        epochs.add(
            epoch if counted else replace(epoch, frame=epochs.count % FRAMES_PER_CYCLE), toas
        )
        if epochs.count % BLOCK_EPOCHS == 0:
            yield from epochs.drain()
    if sizes == {1} and len(epochs.keys) > 1:
        raise source.error(
            "no two TRPs share an epoch; name the column that joins them with --column epoch=NAME, "
            "or correct --time-unit"
        )
    if not key and len(sizes) > 1:
        source.losses.add(
            "its rows were joined by their order alone, and some are missing, so epochs may mix "
            "rounds; name a column with --column time=NAME or epoch=NAME",
            0,
        )
    yield from epochs.drain(last=True)


def _trps_of(fields: Fields, row: list[str], count: int, gnb_ids: Mapping[str, int]) -> list[Trp]:
    at, toa_columns = fields.at, fields.columns["toa"]
    gnb = row[at["gnb"]] if "gnb" in at else ""
    names = "trp" in at and cells.items(row[at["trp"]])
    if not names and "trp" in at and count == 1 and not row[toa_columns[0]].startswith(("[", "(")):
        names = [row[at["trp"]]]
    elif not names:  # a row per gNB, with a column or a list entry for each of its antennas
        gnb = gnb if "gnb" in at else row[at["trp"]]
        listed = not 1 < len(toa_columns) == count
        names = list(map(str, range(count)) if listed else map(fields.name, toa_columns))
    if len(names) != count or len(set(names)) != count or not all(names):
        raise ValueError(f"{count} values for the TRPs '{', '.join(names)}'")
    gnb = str(gnb_ids.get(gnb, gnb)).casefold()
    return [(gnb, name.casefold()) for name in names]


def _by_key(
    fields: Fields, rows: Iterator[Row], role: str | None, gnb_ids: Mapping[str, int]
) -> Iterator[Partial]:
    """Rows with the same key and UE form an epoch, until one of its TRPs comes again."""
    table, losses = fields.table, fields.table.source.losses
    pending: OrderedDict[int, tuple[Partial, object]] = OrderedDict()
    latest: dict[object, int] = {}
    counts: dict[int, tuple[int, str]] = {}  # each UE's last epoch number, with its digits
    fullest = 0

    def oldest() -> Partial:
        nonlocal fullest
        number, (partial, key) = pending.popitem(last=False)
        if latest.get(key) == number:
            del latest[key]
        fullest = max(fullest, len(partial[1]))
        return partial

    for number, (epoch, toas, row) in enumerate(rows):
        try:
            trps = _trps_of(fields, row, len(toas), gnb_ids)
        except ValueError as error:
            table.drop_unreadable(error)
            continue
        when: object = role and row[fields.at[role]]
        if role == "frame":
            when = epoch.frame, epoch.slot
            # Frame numbers come round again, so with them an epoch ends when the frame moves on.
            while pending and next(iter(pending.values()))[0][0].frame != epoch.frame:
                yield oldest()
        elif role == "time" and epoch.time_s is not None:
            when = epoch.time_s
        key = when, epoch.rnti
        if key not in latest or not pending[latest[key]][0][1].keys().isdisjoint(trps):
            if key in latest and role == "epoch":
                table.drop("rows that start another epoch because their epoch has that TRP already")
            elif role == "epoch" and (count := row[fields.at[role]]).isdecimal():
                if (len(count), count) < counts.get(epoch.rnti, (0, "")):
                    table.drop("epochs have a lower number than their UE's epoch before")
                counts[epoch.rnti] = len(count), count
            latest[key], pending[number] = number, ((epoch, {}), key)
        pending[latest[key]][0][1].update(zip(trps, toas, strict=True))
        if len(pending) > _OPEN_EPOCHS:
            yield oldest()
    rest = [partial for partial, _ in pending.values()]
    if rest and losses.damage:
        sizes = [len(toas) for _, toas in rest]
        if sizes[-1] < max(fullest, *sizes) or (len(sizes) == 1 and not fullest):
            rest.pop()
            losses.unfinished += 1
    times = [epoch.time_s for epoch, _ in rest if epoch.time_s is not None]
    if role == "time" and len(times) == len(rest) and times != sorted(times):
        losses.add("its rows are not in the order of their times, so the epochs were sorted", 0)
        rest.sort(key=lambda partial: partial[0].time_s or 0)
    yield from rest


def _in_rounds(fields: Fields, partials: Iterator[Partial]) -> Iterator[Partial]:
    """Join TRPs that were read one after the other, each under its own time stamp."""
    source = fields.table.source
    first = list(itertools.islice(partials, _FIRST_EPOCHS))
    if any(epoch.time_s is None for epoch, _ in first):
        yield from itertools.chain(first, partials)
        return
    by_ue = itertools.pairwise(sorted(first, key=lambda partial: partial[0].rnti))
    pairs = [(a, b) for a, b in by_ue if a[0].rnti == b[0].rnti]
    steps_s = [abs((b[0].time_s or 0) - (a[0].time_s or 0)) for a, b in pairs] or [0]
    in_turn = 2 * sum(a[1].keys().isdisjoint(b[1]) for a, b in pairs) > len(pairs)
    jitter_s = min(_JITTER_STEPS * statistics.median(steps_s), _WIDEST_GAP_S)
    trps = [(epoch.rnti, trp) for epoch, toas in first for trp in toas]
    recur = len(set(trps)) < len(trps)  # so that the rounds' period shows
    turn_s = max(_WIDEST_GAP_S, _TURN_STEPS * statistics.median(steps_s) * recur)
    rounds = Rounds[Partial](turn_s if in_turn else jitter_s)

    def merged(last: bool = False) -> Iterator[Partial]:
        for (epoch, toas), *later in rounds.drain(last):
            for _, more in later:
                toas.update(more)
            yield epoch, toas

    for count, (epoch, toas) in enumerate(itertools.chain(first, partials), 1):
        if epoch.time_s is None:
            rounds.add(object(), 0, toas.keys(), (epoch, toas))
        else:
            rounds.add(epoch.rnti, epoch.time_s, toas.keys(), (epoch, toas))
        if count % BLOCK_EPOCHS == 0:
            yield from merged()
    yield from merged(last=True)
    if rounds.joined:
        source.findings.decisions["epochs"] = (
            f"rows join into rounds up to {1e3 * rounds.widest_s:.3g} ms wide, which end at pauses"
        )
    if rounds.doubtful:
        source.losses.add(
            "its TRPs were read in turn with no clear pause between the rounds, so an epoch spans "
            f"up to {1e3 * rounds.widest_s:.3g} ms; if a column names the round, give --column "
            "epoch=NAME. Epochs affected",
            rounds.doubtful,
        )


def _layout(fields: Fields, keys: list[Trp]) -> Layout[Trp]:
    """Columns for the TRPs' names: by the number in each, where all have their own."""
    losses = fields.table.source.losses
    gnbs, names = ({key[level] for key in keys} for level in (0, 1))
    if len(names) < len(keys) > len(gnbs):  # the gNBs use the same names for their TRPs
        numbers = _numbers(names) or {name: place for place, name in enumerate(sorted(names))}
        stations = {(gnb, numbers[name]): (gnb, name) for gnb, name in keys}
        order, _, gnb_trps = by_gnb_and_id(list(stations))
        return Layout([stations[station] for station in order], None, gnb_trps)
    level = int(len(names) == len(keys))  # else each gNB has one TRP, and stands for it
    by_name = {key[level]: key for key in keys}
    if not (numbers := _numbers(set(by_name))):
        losses.add(f"its TRPs have no numbers, so their order is {sorted(by_name)}", 0)
        return Layout([by_name[name] for name in sorted(by_name)])
    by_number = {number: by_name[name] for name, number in numbers.items()}
    titles = {fields.name(index).casefold(): None for index in fields.columns["toa"]}
    if by_name.keys() <= titles.keys() and not all("trp" in name for name in by_name):
        return Layout([by_name[title] for title in titles if title in by_name])
    title = fields.name(fields.at["trp"]).lower() if level and "trp" in fields.at else ""
    positional = (title.startswith(("ant", "rx")) or 0 in by_number) and max(
        by_number
    ) < MAX_ANTENNAS
    columns, trp_ids, _ = (by_index if positional else by_trp_id)(list(by_number))
    meaning = (
        "antennas, counted from 0" if positional else "TRP ids" if trp_ids else "an order only"
    )
    fields.table.source.findings.decisions["TRPs"] = f"their numbers are {meaning}"
    return Layout([by_number.get(number, ("", "")) for number in columns], trp_ids)


def _numbers(names: set[str]) -> dict[str, int]:
    """Each name's number; empty unless all have their own."""
    found = {name: n for name in names if (n := number_of(name.removesuffix(".0"))) is not None}
    return found if len(set(found.values())) == len(names) else {}

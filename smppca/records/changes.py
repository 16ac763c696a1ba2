"""Debezium's change events. The row `after` a change adds, and the row `before` it retracts."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from msgspec import UNSET

from smppca.jit import Offsets
from smppca.protocol.ledger import Rejection
from smppca.records.columns import python_values
from smppca.records.decoded import Decoded
from smppca.records.mapping import in_envelope
from smppca.records.table import Column, Table, listing

_WHOLE_ROWS = "the source must log whole rows, as after ALTER TABLE ... REPLICA IDENTITY FULL"
_DECIMALS = ". Debezium writes decimals in base 64, unless its decimal.handling.mode is double"


def paths(wanted: Sequence[str]) -> tuple[str, ...]:
    """Where in a change event the wanted fields may lie."""
    in_rows = (f"{side}.{path}" for side in ("before", "after") for path in wanted)
    bare = ("op", *in_rows, *filter(_of_source, wanted))
    return *bare, *(f"payload.{path}" for path in bare)


def map_changes(
    table: Table, wanted: Sequence[str], map_rows: Callable[[Table], Decoded]
) -> Decoded:
    table = _without_schemas(table)
    ops = python_values(table.column("op", None) or [None] * table.count)
    kinds = np.array([each if each in ("r", "c", "u", "d", "m") else "?" for each in ops])
    idle = table.is_null("") | (kinds == "m")  # Tombstones, and messages of the database's log.
    adds, retracts = np.isin(kinds, ("r", "c", "u")), np.isin(kinds, ("u", "d"))
    no_before, no_after = retracts & table.is_null("before"), adds & table.is_null("after")
    sound = (adds | retracts) & ~no_before & ~no_after

    def reason(at: int) -> str:
        if no_before[at]:
            change = "an update" if adds[at] else "a delete"
            return f"it is {change} with no `before`, so nothing can be retracted: {_WHOLE_ROWS}"
        if no_after[at]:
            return "it is a change with no `after`"
        if ops[at] == "t":
            return "its table was truncated, and the rows that it had cannot be retracted"
        return (
            f"it is no change event with an op of r, c, u or d: it has {listing(table.names(at))}"
        )

    def side(name: str, places: Offsets) -> Decoded:
        if not len(places):
            return Decoded()
        decoded = map_rows(_rows(table.take(places), name, wanted))

        def rejection(nth: int) -> Rejection:
            text = decoded.rejection(nth).reason
            if name == "before" and " is missing" in text:
                text = f"before: {text.partition(';')[0]}. If the row had it, {_WHOLE_ROWS}"
            return Rejection("", text + _DECIMALS if "finite number" in text else text)

        return replace(decoded, rejection=rejection).at(places)

    old = side("before", np.flatnonzero(sound & retracts))
    old = replace(old, events=replace(old.events, values=-old.events.values))
    unsound = Decoded.rejecting(np.flatnonzero(~sound & ~idle), reason)
    unsound = replace(unsound, passed_over=int(idle.sum()))
    return Decoded.concat([unsound, old, side("after", np.flatnonzero(sound & adds))]).once()


def _without_schemas(table: Table) -> Table:
    """Kafka Connect may wrap each event as {"schema": ..., "payload": ...}."""
    if not (payload := table.find("payload")):
        return table
    if isinstance(payload.entries, list):
        pairs = zip(payload.entries, table.columns[""].entries, strict=True)
        payload = Column([whole if inner is UNSET else inner for inner, whole in pairs])

    def names(at: int) -> list[str]:
        return [name.removeprefix("payload.") for name in table.names(at)]

    return Table(table.count, table.columns | {"": payload}, names, table.sent)


def _rows(table: Table, side: str, wanted: Sequence[str]) -> Table:
    outside = {path: table.find(path) for path in wanted if in_envelope(path) or _of_source(path)}
    columns = {path: each for path, each in (outside | {"": table.find(side)}).items() if each}

    def names(at: int) -> list[str]:
        inside = (name.partition(".") for name in table.names(at))
        return [rest for first, _, rest in inside if first == side]

    return Table(table.count, columns, names, table.sent)


def _of_source(path: str) -> bool:
    return path.startswith("source.")

"""One stay of a worker in its consumer group: the loop from poll to commit."""

import contextlib
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec
from smppca._client import Client

from smppca._commit import Commit
from smppca._input.events import Events
from smppca._ledger import Ledger, Position, Positions
from smppca._protocol import SourceState
from smppca.errors import (
    Forbidden,
    MemoryLimit,
    ServerUnreachable,
    SmppcaError,
    StalePositions,
    StorageFull,
    Unauthorized,
)
from streaming.kafka import gaps
from streaming.kafka.batch import Batch
from streaming.kafka.consumer import Consumer, Displaced, Partition
from streaming.kafka.faults import KafkaFault
from streaming.kafka.reporter import Reporter
from streaming.kafka.settings import Subscription
from streaming.mapping import Mapping

log = logging.getLogger(__name__)

COMMIT_SECONDS = 0.3


class Outdated(Exception):
    """The topics, or the store behind the server's address, are not those the session began on."""


class Session:
    """It outlasts the server's troubles without leaving the group, and ends with Kafka's."""

    def __init__(
        self,
        server: Client,
        store: SourceState,
        consumer: Consumer,
        subscription: Subscription,
        reporter: Reporter,
        stopping: Callable[[], bool],
    ) -> None:
        self._server = server
        self._store = store
        self._consumer = consumer
        self._subscription = subscription
        self._reporter = reporter
        self._stopping = stopping
        self._mapping = msgspec.convert(store.mapping, Mapping)
        self._held: dict[str, Partition] = {}
        if subscription.dead_letter_topic:
            consumer.describe([subscription.dead_letter_topic])
        self._topics = consumer.describe(subscription.topics)
        consumer.join(subscription.group or f"smppca-{store.store_id}", subscription.topics)

    def run(self) -> None:
        while not self._stopping():
            try:
                self._consume(self._rewind())
            except Displaced:
                pass
            except StalePositions:
                log.info("the store has moved; reading on from its positions")
            except (KafkaFault, Unauthorized, Forbidden):
                raise
            except (MemoryLimit, StorageFull, ServerUnreachable) as refusal:
                self._reporter.back_off("paused", refusal, self._idle)
            except SmppcaError as fault:
                self._reporter.back_off("failing", fault, self._idle)

    def _consume(self, start: Positions) -> None:
        """Commit batch after batch. While one travels, the next goes through steps 1 to 3.

        1. Poll for a moment, or until the batch is full.
        2. Decode it, and set bad messages aside.
        3. Check that the topics have not been recreated under us.
        4. Send the bad messages to the dead-letter topic.
        5. Commit the events with their start and end positions. The store takes both or neither.
        6. Copy the end positions to Kafka, for lag tools.
        """
        travelling: Future[Positions] | None = None
        with ThreadPoolExecutor(1) as courier:
            while not self._stopping():
                batch, end = self._poll(start)
                commit, letters = batch.decode(start, end, self._mapping, self._store.settings)
                self._require_same_topics()
                if travelling:
                    self._publish(travelling.result())
                self._report(start)
                if letters and self._subscription.dead_letter_topic:
                    self._consumer.send(self._subscription.dead_letter_topic, letters)
                travelling, start = courier.submit(self._commit, commit), end
            if travelling:
                self._publish(travelling.result())

    def _rewind(self) -> Positions:
        """Have the consumer read on from the store's positions, and return them."""
        self._consumer.pause()
        store = self._require_same_store(self._server._source_state())
        self._require_same_topics()
        self._held = {each.source: each for each in self._consumer.assigned() or ()}
        firsts = self._consumer.bounds(self._held.values(), "first")
        ends = self._find_ends()
        if not store.accepting:
            raise MemoryLimit("the server takes no writes: its memory ceiling or its disk is full")

        stored = {source: store.positions.get(source, Position()) for source in self._held}
        start, found = {}, []
        for source, each in sorted(self._held.items()):
            bounds = firsts[each], ends[source]
            start[source], gap = gaps.resume(
                each, stored[source], self._topics[each.topic].id, *bounds
            )
            found += [gap] if gap else []
        if found and self._subscription.on_gap == "stop":
            raise gaps.GapFound(found)
        if start != stored:
            self._commit(Commit(Events.concat([]), stored, Ledger(start, gaps=tuple(found))))
        for gap in found:
            log.warning("skipped a %s", gap.reason)
        self._consumer.read_from({each: start[each.source].offset for each in self._held.values()})
        self._publish(start)
        return start

    def _poll(self, start: Positions) -> tuple[Batch, Positions]:
        batch = Batch()
        deadline = time.monotonic() + COMMIT_SECONDS
        while not batch.full and (left := deadline - time.monotonic()) > 0:
            batch.add(self._consumer.poll(left))
        reached = self._consumer.reached()
        if reached.keys() != set(self._held.values()):
            raise Displaced
        return batch, {
            source: Position(reached[each], start[source].epoch)
            for source, each in self._held.items()
        }

    def _commit(self, commit: Commit) -> Positions:
        if commit.start:
            self._server._commit(commit)
        self._reporter.recovered()
        return commit.end.positions

    def _publish(self, positions: Positions) -> None:
        if positions:
            self._consumer.publish({self._held[name]: at.offset for name, at in positions.items()})

    def _report(self, committed: Positions) -> None:
        """The reply is how an idle worker learns of a restore."""
        self._find_ends()
        joined = self._consumer.assigned() is not None
        store = self._reporter.report("consuming" if joined else "starting")
        self._require_same_store(store)
        if any(store.positions.get(name, Position()) != at for name, at in committed.items()):
            raise StalePositions

    def _find_ends(self) -> dict[str, int]:
        ends = self._consumer.bounds(self._held.values(), "end")
        self._reporter.ends = {each.source: end for each, end in ends.items()}
        return self._reporter.ends

    def _idle(self, seconds: float) -> None:
        self._consumer.pause()
        with contextlib.suppress(Displaced):
            self._consumer.poll(seconds)

    def _require_same_topics(self) -> None:
        if self._consumer.describe(self._subscription.topics) != self._topics:
            raise Outdated("a topic has new partitions, or was recreated")

    def _require_same_store(self, now: SourceState) -> SourceState:
        then = self._store
        if (now.store_id, now.settings, now.mapping) != (
            then.store_id,
            then.settings,
            then.mapping,
        ):
            raise Outdated("the server has another store or mapping")
        return now

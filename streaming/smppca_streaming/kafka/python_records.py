"""Has a kafka-python consumer poll `Messages`, in place of an object for each record.

This takes the place of its internals, so it is pinned to one minor release.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords, legacy_records

from smppca_streaming.kafka.compression import unpack_snappy
from smppca_streaming.kafka.consumer import Messages, Partition
from smppca_streaming.kafka.record_batches import Batches


def poll_in_columns(consumer: Any, envelope: bool) -> None:
    """From now on each entry of a poll's lists is a `Messages`, as `max_poll_records` counts."""
    fetcher = consumer._fetcher
    fetcher.PartitionRecords = partial(_Fetched, consumer._subscription, envelope)
    legacy_records.snappy_decode = unpack_snappy


class _Fetched(Fetcher.PartitionRecords):
    """One partition's part of a fetch."""

    def __init__(self, subscription: Any, envelope: bool, *given: Any, **named: Any) -> None:
        super().__init__(*given, **named)
        self._envelope = envelope
        # Or an empty fetch would wipe the position's epoch, which is what shows a truncation.
        self.leader_epoch = subscription.assignment[self.topic_partition].position.leader_epoch

    def _maybe_skip_record(self, record: object) -> bool:
        return False

    def _unpack_records(self, partition: Any, records: Any, *_: object) -> Iterator[Messages]:
        batches = Batches(records._buffer, Partition(*partition))
        self.bytes_read = batches.size
        if batches.legacy:
            yield from self._legacy(partition, records._buffer[: batches.size])
            return
        aborted = [(each.first_offset, each.producer_id) for each in self.aborted_transactions]
        for found in batches.stretches(self.fetch_offset, aborted, self._envelope, self.check_crcs):
            messages, self.next_fetch_offset, self.leader_epoch = found
            if messages.values:
                yield messages
        self.drain()

    def _legacy(self, partition: Any, batches: Any) -> Iterator[Messages]:
        """Messages that were written before Kafka 0.11 are left to kafka-python."""
        read = super()._unpack_records(partition, MemoryRecords(batches), None, None)
        try:
            records = [record for record in read if record.offset >= self.fetch_offset]
        except (ValueError, OSError) as error:
            place = f"{Partition(*partition)}@{self.next_fetch_offset}"
            raise CorruptRecordError(f"the batch at {place} cannot be unpacked: {error}") from None
        if records:
            yield Messages(
                partition.topic,
                [record.value for record in records],
                [partition.partition] * len(records),
                [record.offset for record in records],
                [-1 if record.timestamp is None else record.timestamp for record in records],
                [record.key for record in records] if self._envelope else None,
                [record.headers for record in records] if self._envelope else None,
            )

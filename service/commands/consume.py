"""`smppca consume`: one worker."""

import gc
import signal

from service.logs import configure_logs
from service.options.connection import ConnectionOptions
from service.options.kafka import ConsumerOptions
from service.options.logs import LogOptions
from service.workers import end_with_supervisor


def consume(kafka: ConsumerOptions, connection: ConnectionOptions, logs: LogOptions) -> None:
    """Feed a server from Kafka: one more worker, on any machine."""
    end_with_supervisor()
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    configure_logs(logs.log_format)
    cluster, server = kafka.cluster(), connection.client()

    from streaming.kafka.worker import run_worker

    # Each message is a few short-lived objects, which by default set off a collection every 700.
    gc.freeze()
    gc.set_threshold(100_000)
    run_worker(server, cluster, kafka.subscription(), stopping=lambda: bool(signals))

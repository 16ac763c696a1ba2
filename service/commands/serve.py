"""`smppca serve`: the service."""

import itertools
import logging
import os
import signal

from service.heap import trim_heap, use_one_allocator
from service.kernel_cache import ensure_kernel_cache
from service.logs import configure_logs
from service.options.kafka import KafkaOptions
from service.options.limits import LimitOptions
from service.options.logs import LogOptions
from service.options.mapping import MappingOptions
from service.options.server import ServerOptions
from service.options.service import ServiceOptions
from service.options.store import StoreOptions
from service.options.summary import SummaryOptions
from smppca.errors import SmppcaError

log = logging.getLogger(__name__)


def serve(
    store: StoreOptions,
    server: ServerOptions,
    summary: SummaryOptions,
    kafka: KafkaOptions,
    mapping: MappingOptions,
    limits: LimitOptions,
    logs: LogOptions,
) -> None:
    """Run the service: events in over HTTP or from Kafka, factors out.

    A restart takes the summary's settings from the state directory. SIGTERM stops it cleanly.
    """
    signals: list[int] = []

    def ask_to_stop(number: int, _: object) -> None:
        signals.append(number)
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C now ends it at once, losing nothing.

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, ask_to_stop)
    configure_logs(logs.log_format)
    ensure_kernel_cache(store.state_dir / "kernels")
    use_one_allocator()

    from service.running import running

    with running(ServiceOptions(store, server, summary, kafka, mapping, limits, logs)) as service:
        for tick in itertools.count():
            service.thread.join(0.1)
            if signals:
                break
            if tick % 10 == 0:
                trim_heap()
            if not service.thread.is_alive():
                raise SmppcaError("the HTTP server stopped: the log above has the cause")
        log.info("stopping")
    log.info("stopped")
    # All is on disk. A normal exit would unload BLAS under a solve that may still be running.
    os._exit(0)

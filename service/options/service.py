"""All the groups of settings that a running service takes."""

from dataclasses import dataclass, field

from service.options.kafka import KafkaOptions
from service.options.limits import LimitOptions
from service.options.logs import LogOptions
from service.options.mapping import MappingOptions
from service.options.server import ServerOptions
from service.options.store import StoreOptions
from service.options.summary import SummaryOptions


@dataclass(frozen=True)
class ServiceOptions:
    """A group that is left out has its defaults, whatever the environment says."""

    store: StoreOptions
    server: ServerOptions
    summary: SummaryOptions
    kafka: KafkaOptions = field(default_factory=KafkaOptions.model_construct)
    mapping: MappingOptions = field(default_factory=MappingOptions.model_construct)
    limits: LimitOptions = field(default_factory=LimitOptions.model_construct)
    logs: LogOptions = field(default_factory=LogOptions.model_construct)

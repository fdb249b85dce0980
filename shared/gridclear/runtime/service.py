"""A service is a name and its handlers. A catalogue of services says where each message goes."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import walk_packages
from types import ModuleType
from typing import Any, TypeVar, get_type_hints

from gridclear.errors import InputError
from gridclear.messages.base import ClockAdvanced, Command, DiscardQuarantined, Event, ResendQuarantined
from gridclear.model import Model
from gridclear.runtime.addresses import JOURNAL, Address
from gridclear.runtime.context import Context
from gridclear.runtime.live import LiveEntry

C = TypeVar("C", bound=Command)
E = TypeVar("E", bound=Event)
R = TypeVar("R", bound=Model | None)


AnyHandler = Callable[[Context, Event], None]
Guard = Callable[[Context, Command], None]
Order = Mapping[type[Event], Sequence[Callable[[Context, Any], None]]]
LiveSource = Callable[[Context, bool], Iterable[LiveEntry]]


@dataclass
class Handlers:
    """The handlers of one module. Each is a plain function of a context and a message."""

    commands: dict[type[Command], Callable[[Context, Any], Model | None]] = field(default_factory=dict)
    events: dict[type[Event], list[Callable[[Context, Any], None]]] = field(default_factory=dict)
    live_sources: list[LiveSource] = field(default_factory=list)
    guards: list[Guard] = field(default_factory=list)

    def command(self, kind: type[C]) -> Callable[[Callable[[Context, C], R]], Callable[[Context, C], R]]:
        """The function answers this command: it returns the result, or raises `Refusal`."""

        def register(handler: Callable[[Context, C], R]) -> Callable[[Context, C], R]:
            self.commands[kind] = handler
            return handler

        return register

    def on(self, kind: type[E]) -> Callable[[Callable[[Context, E], None]], Callable[[Context, E], None]]:
        """The function reacts to this event. Where several do, the service's `order` says which runs first."""

        def register(handler: Callable[[Context, E], None]) -> Callable[[Context, E], None]:
            self.events.setdefault(kind, []).append(handler)
            return handler

        return register

    def on_any(self, *kinds: type[Event]) -> Callable[[AnyHandler], AnyHandler]:
        def register(handler: AnyHandler) -> AnyHandler:
            for kind in kinds:
                self.on(kind)(handler)
            return handler

        return register

    def guard(self, check: Guard) -> Guard:
        """The function sees every command before its handler does, and may refuse it."""
        self.guards.append(check)
        return check

    def live(self, source: LiveSource) -> LiveSource:
        """After each commit the function gives what changed for the live cache, or everything when asked to."""
        self.live_sources.append(source)
        return source


def _modules_with_handlers(package: str, besides: Iterable[str]) -> Iterator[tuple[str, Handlers]]:
    skipped = tuple(f"{package}.{name}." for name in ("service", *besides))
    for name in sorted(found.name for found in walk_packages(import_module(package).__path__, f"{package}.")):
        if not f"{name}.".startswith(skipped):
            yield from ((name, found) for found in vars(import_module(name)).values() if isinstance(found, Handlers))


def handlers_in(package: str, besides: Iterable[str] = ()) -> list[Handlers]:
    """The handlers of every module under a package, in the order of their names.

    Modules and subpackages named in `besides` are not imported: they have no handlers, and load a slow library.
    """
    return list({id(handlers): handlers for _, handlers in _modules_with_handlers(package, besides)}.values())


class Service(Handlers):
    """A partitioned service splits its work by company. A passive one sends nothing that a deadline depends on."""

    def __init__(self, name: str, parts: Iterable[Handlers], partitioned: bool = False, passive: bool = False) -> None:
        super().__init__()
        self.name = name
        self.partitioned = partitioned
        self.passive = passive
        self.companions: Sequence[Service] = ()  # services that are part of any market that has this one
        for part in parts:
            if twice := self.commands.keys() & part.commands.keys():
                raise TypeError(f"{name} has two handlers for {twice}")
            self.commands |= part.commands
            self.live_sources += part.live_sources
            self.guards += part.guards
            for kind, handlers in part.events.items():
                self.events.setdefault(kind, []).extend(handlers)

    @classmethod
    def wired(
        cls,
        name: str,
        modules: Sequence[ModuleType],
        order: Order | None = None,
        *,
        slow_to_load: Iterable[str] = (),
        partitioned: bool = False,
        passive: bool = False,
    ) -> "Service":
        """The service of the package `gridclear_NAME`, which must list every module that has handlers.

        Modules from outside the package keep reference data, and hear an event first. Where the service has several
        handlers of its own for one event, `order` lists them as they run.
        """
        service, package = cls(name, (module.handlers for module in modules), partitioned, passive), f"gridclear_{name}"
        listed, order = {id(module.handlers) for module in modules}, order or {}
        for module, handlers in _modules_with_handlers(package, slow_to_load):
            if id(handlers) not in listed:
                raise TypeError(f"{module} has handlers that {package}.service does not list")
        for kind in {*service.events, *order}:
            every = service.events.get(kind, [])
            own = [handler for handler in every if handler.__module__.startswith(f"{package}.")]
            if Counter(running := order.get(kind, own[:1])) != Counter(own):
                names = ", ".join(f"{handler.__module__}.{handler.__name__}" for handler in own)
                raise TypeError(f"{package}.service must give the order of its handlers for {kind.__name__}: {names}")
            service.events[kind] = [*(handler for handler in every if handler not in own), *running]
        return service


class Catalogue:
    """Every service of a market, and the number of partitions that the partitioned ones have."""

    def __init__(self, services: Sequence[Service], partitions: int = 1) -> None:
        services = [*(other for service in services for other in service.companions), *services]
        self.services = {service.name: service for service in services}
        self.partitions = partitions
        self.owners = {kind: service for service in self.services.values() for kind in service.commands}
        kinds: list[type[Command]] = [*self.owners, ResendQuarantined, DiscardQuarantined]
        self.commands = {kind.tag: kind for kind in kinds}
        self._routes: dict[type[Event], tuple[list[Address], bool]] = {}

    def addresses(self, service: str | None = None) -> list[Address]:
        return [
            Address(name, shard)
            for name in ([service] if service else self.services)
            for shard in range(self.partitions if self.services[name].partitioned else 1)
        ]

    def result_type(self, kind: type[Command]) -> Any:
        """What the command's handler says that it returns."""
        result = get_type_hints(self.owners[kind].commands[kind]).get("return") if kind in self.owners else None
        return None if result is type(None) else result

    def _shard(self, partition_key: str) -> int:
        return zlib.crc32(partition_key.encode()) % self.partitions

    def address(self, service: Service, partition_key: str) -> Address:
        return Address(service.name, self._shard(partition_key) if service.partitioned else 0)

    def destination(self, command: Command, by: str) -> Address:
        if isinstance(command, ResendQuarantined | DiscardQuarantined):
            for address in self.addresses():
                if command.id.startswith(f"{address}."):
                    return address
            raise InputError(f"{command.id} is not the id of a quarantined message")
        return self.address(self.owners[type(command)], command.partition_key(by))

    def destinations(self, event: Event) -> list[Address]:
        if (route := self._routes.get(kind := type(event))) is None:
            listeners = [s for s in self.services.values() if kind in s.events or kind is ClockAdvanced]
            everywhere = [JOURNAL] * kind.journal + [a for service in listeners for a in self.addresses(service.name)]
            route = self._routes[kind] = everywhere, self.partitions > 1 and any(s.partitioned for s in listeners)
        everywhere, has_choice = route
        if not (has_choice and (companies := event.companies())):
            return everywhere
        shards = {self._shard(company) for company in companies}
        return [a for a in everywhere if a == JOURNAL or a.shard in shards or not self.services[a.service].partitioned]

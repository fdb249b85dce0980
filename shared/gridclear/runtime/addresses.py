"""Where a message goes."""

from typing import NamedTuple


class Address(NamedTuple):
    """One partition of one service."""

    service: str
    shard: int

    def __str__(self) -> str:
        return f"{self.service}.{self.shard}"

    @classmethod
    def parse(cls, text: str) -> "Address":
        service, shard = text.split(".")
        return cls(service, int(shard))


JOURNAL = Address("events", 0)  # the public topic, which no service consumes

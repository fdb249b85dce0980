"""What a partition of metering keeps when the number of partitions grows."""

from collections.abc import Callable

from gridclear.nem.meter_names import bucket_key, bucket_of
from gridclear_feeds.metering.tables import NAMED, STAGED_LOADS, StagedLoad


def share(
    table: str, key: str, body: str, owns: Callable[[str], bool], read: Callable[[str, str], str | None]
) -> str | None:
    if table == "timers":  # each drops its own partition's pieces of an abandoned load
        return body
    if table == STAGED_LOADS.name:
        staged = StagedLoad.model_validate_json(body)
        buckets = tuple(bucket for bucket in staged.buckets if owns(bucket_key(bucket)))
        return staged.but(
            buckets=buckets, doubtful=tuple(each for each in staged.doubtful if each[0] in buckets)
        ).model_dump_json()
    return body if owns(bucket_key(bucket_of(key)) if table == NAMED.name else key.partition("|")[0]) else None

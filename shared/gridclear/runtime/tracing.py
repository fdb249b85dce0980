"""OpenTelemetry traces of messages. Unless an OTLP endpoint is set, none of the library is loaded or run."""

import os
from functools import cache

from gridclear.runtime.shard import Shard


@cache
def shard_class() -> type[Shard]:
    is_wanted = any(os.environ.get(f"OTEL_EXPORTER_OTLP_{kind}ENDPOINT") for kind in ("", "TRACES_"))
    if not is_wanted or os.environ.get("OTEL_SDK_DISABLED", "").lower() == "true":
        return Shard
    from gridclear.runtime.spans import TracedShard

    return TracedShard

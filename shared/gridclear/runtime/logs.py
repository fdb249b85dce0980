"""Logs for people or for programs: one line for each record, whatever a message holds."""

import json
import logging
from datetime import UTC, datetime

from gridclear.runtime.settings import Settings

# `correlation` is the id of the command that began a chain of messages, and is the same in every service.
FIELDS = ("partition", "type", "message_id", "correlation")


def _fields(record: logging.LogRecord) -> dict[str, object]:
    return {name: value for name in FIELDS if (value := getattr(record, name, None))}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": at, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        trace = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        return json.dumps(entry | _fields(record) | trace, default=str)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = " ".join([record.getMessage(), *(f"{name}={value}" for name, value in _fields(record).items())])
        trace = self.formatException(record.exc_info).split("\n") if record.exc_info else []
        lines = [f"{self.formatTime(record)} {record.levelname} {record.name}: {text}", *trace]
        return "\n    ".join(line if line.isprintable() else repr(line)[1:-1] for line in lines)


class _WithoutRepeats(logging.Filter):
    """During an outage the Kafka client repeats itself ten times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("aiokafka"):
            if record.created - self._said.get(place := (record.name, record.lineno), 0) < 10:
                return False
            self._said[place] = record.created
        return True


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if settings.log_format == "json" else TextFormatter())
    handler.addFilter(_WithoutRepeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("gridclear").setLevel(settings.log_level.upper())

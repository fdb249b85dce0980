"""The metering service: its modules."""

from gridclear.runtime import Service
from gridclear_feeds.metering import explanation, loads

service = Service("metering", [loads.handlers, explanation.handlers], partitioned=True)

"""The prudentials service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service

service = Service("prudentials", [directory.handlers], partitioned=True)

"""The reallocations service: its modules."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_reallocations import authorisation, deregistration, importing, preview, submission, upload

MODULES = [directory, authorisation, deregistration, importing, preview, submission, upload]

service = Service.wired("reallocations", MODULES)

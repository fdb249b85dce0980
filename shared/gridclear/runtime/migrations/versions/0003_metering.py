"""Tables for the metering service."""

from importlib import import_module

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    import_module("gridclear.runtime.migrations.versions.0001_first_format").create_service("metering")

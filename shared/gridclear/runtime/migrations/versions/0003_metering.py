"""Tables for the metering service, which takes over the meter data of feeds."""

from importlib import import_module

from alembic import op

from gridclear.runtime.migrations.meter_rows import convert

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    import_module("gridclear.runtime.migrations.versions.0001_first_format").create_service("metering")
    convert(op.get_bind())

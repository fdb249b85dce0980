"""No table changes. Rows and messages have fields that release 0.1.0 refuses, and this number keeps it away."""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    pass

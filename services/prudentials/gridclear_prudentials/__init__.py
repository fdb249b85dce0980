"""Live exposure, limits, checks and alerts."""

import gridclear.moved  # noqa: F401

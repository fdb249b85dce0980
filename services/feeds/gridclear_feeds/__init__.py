"""Market files in, messages out."""

import gridclear.moved  # noqa: F401

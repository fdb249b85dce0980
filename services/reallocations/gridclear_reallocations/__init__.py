"""The lifecycle of reallocation requests."""

import gridclear.moved  # noqa: F401

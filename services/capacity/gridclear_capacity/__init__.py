"""WEM peak intervals, IRCR and capacity credit allocations."""

import gridclear.moved  # noqa: F401

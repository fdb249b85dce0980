"""The settlements residue auction."""

import gridclear.moved  # noqa: F401

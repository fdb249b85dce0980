"""Futures offset arrangements and their daily margins."""

import gridclear.moved  # noqa: F401

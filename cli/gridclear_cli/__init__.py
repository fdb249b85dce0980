"""The `gridclear` command: the only package that knows every service."""

import gridclear.moved  # noqa: F401

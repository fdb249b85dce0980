"""The HTTP API, the portal, sign-in and notifications."""

import gridclear.moved  # noqa: F401

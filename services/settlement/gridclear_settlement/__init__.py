"""Billing runs, statements, payments and the ledger."""

import gridclear.moved  # noqa: F401

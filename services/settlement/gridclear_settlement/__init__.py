"""Billing runs, statements, payments and the ledger."""

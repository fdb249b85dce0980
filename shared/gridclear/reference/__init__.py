"""Copies of reference data that a service keeps in its own tables, with the handlers that keep them current."""

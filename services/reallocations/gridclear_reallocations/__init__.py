"""The lifecycle of reallocation requests."""

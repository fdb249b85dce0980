"""The `gridclear` command: the only package that knows every service."""

"""A whole market: every service, the scenario engine, the report, the auditor and the Python API."""

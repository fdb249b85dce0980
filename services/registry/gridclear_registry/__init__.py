"""Participants, agreements, connection points, rule parameters and the market clock."""

"""Futures offset arrangements and their daily margins."""

"""Readers of NEM prices and meter data. They need no market."""

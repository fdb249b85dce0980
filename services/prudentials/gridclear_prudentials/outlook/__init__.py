"""Forecasts, what-ifs and cures. None of them changes anything."""

"""The registry's part in the WEM."""

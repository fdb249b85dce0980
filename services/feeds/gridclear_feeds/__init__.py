"""Market files in, messages out."""

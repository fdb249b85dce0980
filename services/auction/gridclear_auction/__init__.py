"""The settlements residue auction."""

"""Call notices, the responses to them, and default."""

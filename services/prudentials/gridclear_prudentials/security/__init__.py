"""Credit support and security deposits."""

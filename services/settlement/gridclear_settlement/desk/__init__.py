"""A desk's book beside AEMO's figures: keeping them, charging from them, and comparing with them."""

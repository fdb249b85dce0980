"""Why a position moved, and what a company asks to be told of it."""

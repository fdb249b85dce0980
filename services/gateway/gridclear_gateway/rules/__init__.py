"""Who may do and see what, and when a notice is a repeat. No I/O, clock or randomness."""

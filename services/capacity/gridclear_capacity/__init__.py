"""WEM peak intervals, IRCR and capacity credit allocations."""

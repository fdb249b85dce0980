"""The HTTP side of the gateway. Only a process that serves loads it."""

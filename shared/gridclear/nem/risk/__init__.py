"""The chance of a call, from many price paths. It is all an estimate, in floats, and decides nothing that is owed."""

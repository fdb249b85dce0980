"""The commands and events that services exchange, a module for each subject."""

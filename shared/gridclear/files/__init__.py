"""The front door for every file that people bring."""

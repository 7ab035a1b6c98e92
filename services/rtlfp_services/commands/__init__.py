"""The commands that start or inspect live parts."""

"""Periodic cells: built in, from shapes or from a file, and their modes."""

"""Mesh files: their formats, and the faults that are mended or refused."""

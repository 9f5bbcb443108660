"""Cells, modes, specimens and their meshes, as plain arrays."""

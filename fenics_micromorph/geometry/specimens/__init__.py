"""Specimens: their macro meshes, and their meshes with every hole resolved."""

"""Sparse elimination in vector lanes, for cells and for the blocks of a resolved specimen."""

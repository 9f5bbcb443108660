"""Waves on a loaded cell: where it buckles, in which modes, and over which directions."""

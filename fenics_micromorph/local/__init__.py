"""Stresses and strains in the solid itself, from what a run has recorded."""

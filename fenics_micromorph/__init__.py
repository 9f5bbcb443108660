"""Micromorphic homogenization of pattern-transforming metamaterials."""

"""Quadratic triangles on a domain that is cut from an infinite structure."""

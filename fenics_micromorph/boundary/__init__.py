"""A specimen's supports and tractions on a mesh, and what is measured there."""

"""DOLFINx and PETSc plumbing shared by the cell, macro and resolved problems."""

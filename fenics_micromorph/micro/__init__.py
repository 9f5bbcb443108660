"""The cell problem: its functional, constraints, back ends and models."""

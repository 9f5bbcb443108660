"""The ways to linearise a cell, and to condense w out of it."""

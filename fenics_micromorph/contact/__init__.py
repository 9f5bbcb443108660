"""Frictionless self-contact, as an energy of the positions of a solid's walls."""

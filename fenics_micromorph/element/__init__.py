"""From a material to the energy of an element, in UFL and as code."""

"""The meshes that peer_search.py found, for the elements near the lead in each contest."""

from peer_elements import Dolfinx, Element, Felupe
from peer_meshes import Comb, Grid


def _for_both(meshes):
    """FElupe eliminates a pressure within each element, and DOLFINx keeps it as an unknown."""
    own = {Felupe: {}, Dolfinx: {}}
    for element, grid in meshes.items():
        if element.volume in ("points", "condensed"):
            own[Felupe][element] = grid
        kept = element._replace(volume=element.volume.replace("condensed", "discontinuous"))
        # On a quadrilateral, DOLFINx's discontinuous pressure would be another space.
        if element.family == "P" or kept == element:
            own[Dolfinx][kept] = grid
    return own


CHOICES = {
    "square": _for_both(
        {
            Element("S", 2, 3): Grid(6, 2, 1, False),
            Element("P", 3, 4): Grid(4, 2, 1.4, False, True),
            Element("P", 2, 2, "condensed", 0): Grid(3, 2, 1.8, True, True),
            Element("P", 3, 4, "condensed", 1): Grid(3, 1, 1, True),
            Element("P", 4, 6, "condensed", 2): Grid(2, 1, 1, True),
            Element("P", 3, 4, "reduced", 2): Grid(3, 2, 1, True),
        }
    ),
    "tight": _for_both(
        {
            Element("S", 2, 3): Grid(7, 5, 1.4, True),
            Element("P", 3, 4, "condensed", 1): Grid(3, 2, 1.8, True),
            Element("P", 4, 6, "condensed", 2): Grid(3, 2, 1.4, True),
            Element("Q", 4, 9, "condensed", 3): Grid(3, 2, 1.4, False),
            Element("P", 3, 4, "continuous", 2): Grid(4, 2, 1, True, True),
        }
    ),
    "honeycomb": _for_both(
        {
            Element("S", 2, 3): Comb(6, 2, 8, False),
            Element("P", 3, 4): Comb(4, 2, 8, False),
            Element("P", 2, 2, "condensed", 0): Comb(6, 2, 1, True),
            Element("P", 3, 4, "condensed", 1): Comb(4, 1, 8, True),
            Element("P", 3, 4, "reduced", 2): Comb(5, 1, 3, True),
        }
    ),
}

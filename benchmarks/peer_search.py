"""For each element of the peers, find the mesh with the fewest elements that is accurate enough.

    ./run python benchmarks/peer_search.py [square] [tight] [honeycomb]

It takes some minutes, so the benchmark does not repeat it. It takes the meshes of peer_choices.py,
and measures their errors afresh.
"""

import sys
from typing import NamedTuple

from error_for_cost import converged_loads, honeycomb_loads
from peer_elements import Dolfinx, Element, Felupe
from peer_meshes import Comb, Grid
from peers import Cells

# Both libraries solve the same equations with these, so one search serves both.
SHARED = [
    *(Element("S", 2, rule) for rule in (3, 5)),
    *(Element("Q", degree, 2 * degree + 1) for degree in (2, 3, 4, 5)),
    *(Element("P", degree, 2 * degree - 2) for degree in (2, 3, 4)),
]
SEARCHED = {
    Felupe: [
        *SHARED,
        *(Element(family, 2, 5, "condensed", order) for family in "SQ" for order in (0, 1)),
        *(Element("Q", degree, 2 * degree + 1, "condensed", degree - 1) for degree in (3, 4)),
        Element("P", 2, 2, "condensed", 0),
        Element("P", 3, 4, "condensed", 1),
        Element("P", 4, 6, "condensed", 2),
    ],
    Dolfinx: [
        *(Element("Q", degree, 2 * degree + 1, "reduced", 2 * degree - 1) for degree in (2, 3)),
        Element("Q", 4, 9, "reduced", 7),
        Element("P", 2, 2, "reduced", 1),
        Element("P", 3, 4, "reduced", 2),
        Element("P", 4, 6, "reduced", 4),
        *(Element("P", k, 2 * k - 2, "discontinuous", k - 2) for k in (2, 3, 4)),
        Element("P", 2, 4, "continuous", 1),
        Element("P", 3, 4, "continuous", 2),
        Element("Q", 2, 5, "continuous", 1),
        Element("Q", 3, 7, "continuous", 2),
    ],
}
# Near the lead on the square cell, or of a degree that may gain at corners or at a smaller error.
PROMISING = {
    Felupe: [
        Element("S", 2, 3),
        *(Element("P", k, 2 * k - 2) for k in (3, 4)),
        *(Element("P", k, 2 * k - 2, "condensed", k - 2) for k in (2, 3, 4, 5)),
        *(Element("Q", k, 2 * k + 1, "condensed", k - 1) for k in (2, 3, 4)),
    ],
    Dolfinx: [
        *(Element("Q", k, 2 * k + 1, "reduced", 2 * k - 1) for k in (2, 3)),
        Element("P", 3, 4, "reduced", 2),
        Element("P", 3, 4, "continuous", 2),
    ],
}


class Contest(NamedTuple):
    """A structure with its converged stresses, the error allowed, and how far the search goes."""

    grid: type
    loads: list
    tolerance: float
    elements: dict
    most_unknowns: int

    def errors(self, cell):
        """Yield each stress's relative error, so that a search can stop at the first bad one."""
        for load, strains, stresses, buckled in self.loads:
            for found, exact in zip(cell.stresses(load, strains, buckled), stresses, strict=False):
                yield found / exact - 1

    def search(self, library, element, modulus):
        for grid in sorted(self.grid.candidates(element.family == "P"), key=lambda g: g.squares):
            if 2 * grid.squares * element.degree**2 > self.most_unknowns:
                break
            cell = Cells(library, element, grid)
            # One linear solve rules out most meshes.
            if abs(cell.shear_modulus() / modulus - 1) > min(5 * self.tolerance, 0.02):
                continue
            if all(abs(error) <= self.tolerance for error in self.errors(cell)):
                return grid, cell.T.shape[1]
        return None


CONTESTS = {
    "square": Contest(Grid, converged_loads(), 0.01, SEARCHED, 1500),
    "tight": Contest(Grid, converged_loads(), 0.001, PROMISING, 2500),
    "honeycomb": Contest(Comb, honeycomb_loads(), 0.01, PROMISING, 5000),
}


if __name__ == "__main__":
    for name in sys.argv[1:] or CONTESTS:
        contest = CONTESTS[name]
        fine = Cells(Felupe, Element("Q", 5, 11), contest.grid(10, 4, 1.8, False)).shear_modulus()
        for library, elements in contest.elements.items():
            for element in elements:
                found = contest.search(library, element, fine)
                print(name, library.name, tuple(element), found, flush=True)

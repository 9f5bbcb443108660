"""For each element of the peers, find the mesh with the fewest elements that is within 1 %.

    ./run python benchmarks/peer_search.py

It takes a few minutes, so the benchmark does not repeat it. It takes the meshes of `CHOICES`, and
measures their errors afresh.
"""

import itertools

from error_for_cost import TOLERANCE, converged_loads
from peer_meshes import Grid
from peers import Cells, Dolfinx, Element, Felupe

MOST_UNKNOWNS = 1500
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
_BOTH = {
    Element("S", 2, 3): Grid(6, 2, 1, False),
    Element("Q", 3, 7): Grid(4, 3, 1.8, True),
    Element("Q", 4, 9): Grid(3, 2, 1.4, False),
    Element("Q", 5, 11): Grid(3, 1, 1, True),
    Element("P", 2, 2): Grid(10, 4, 1, False),
    Element("P", 3, 4): Grid(4, 2, 1.4, False, True),
    Element("P", 4, 6): Grid(7, 1, 1, True),
}
CHOICES = {
    Felupe: _BOTH
    | {
        Element("S", 2, 5, "condensed", 1): Grid(6, 3, 1.8, True),
        Element("Q", 2, 5, "condensed", 1): Grid(7, 2, 1, True),
        Element("Q", 3, 7, "condensed", 2): Grid(3, 2, 1.4, True),
        Element("Q", 4, 9, "condensed", 3): Grid(2, 1, 1, True),
        Element("P", 2, 2, "condensed", 0): Grid(3, 2, 1.8, True, True),
        Element("P", 3, 4, "condensed", 1): Grid(3, 1, 1, True),
        Element("P", 4, 6, "condensed", 2): Grid(2, 1, 1, True),
    },
    Dolfinx: _BOTH
    | {
        Element("Q", 2, 5, "reduced", 3): Grid(8, 2, 1, True),
        Element("Q", 3, 7, "reduced", 5): Grid(3, 2, 1.4, True),
        Element("Q", 4, 9, "reduced", 7): Grid(3, 1, 1, True),
        Element("P", 3, 4, "reduced", 2): Grid(3, 2, 1, True),
        Element("P", 4, 6, "reduced", 4): Grid(3, 2, 1, False),
        Element("P", 2, 2, "discontinuous", 0): Grid(3, 2, 1.8, True, True),
        Element("P", 3, 4, "discontinuous", 1): Grid(3, 1, 1, True),
        Element("P", 4, 6, "discontinuous", 2): Grid(2, 1, 1, True),
        Element("P", 2, 4, "continuous", 1): Grid(6, 3, 1.4, True, True),
        Element("P", 3, 4, "continuous", 2): Grid(4, 1, 1.4, True),
        Element("Q", 2, 5, "continuous", 1): Grid(8, 2, 1, True),
        Element("Q", 3, 7, "continuous", 2): Grid(3, 2, 1.4, True),
    },
}


def errors(cell):
    """Yield the relative error of each stress, so that a search can stop at the first bad one."""
    for load, strains, stresses in converged_loads():
        for found, exact in zip(cell.stresses(load, strains), stresses, strict=False):
            yield found / exact - 1


def grids(element):
    """The meshes to try, smallest first, but for those that are sure to be slow."""
    turns = (False, True) if element.family == "P" else (False,)
    sizes = {}
    for columns, rows, block in itertools.product(range(1, 13), range(1, 5), (False, True)):
        squares = 4 * columns * rows + 2 * block * rows**2
        small = 2 * squares * element.degree**2 <= MOST_UNKNOWNS
        if small and (block or rows % 2 == 0) and columns >= rows:
            for grade, turned in itertools.product((1, 1.4, 1.8) if columns > 2 else (1,), turns):
                sizes[Grid(columns, rows, grade, block, turned)] = squares
    return sorted(sizes, key=sizes.get)


def search(library, element, modulus):
    for grid in grids(element):
        cell = Cells(library, element, grid)
        # One linear solve rules out most meshes.
        if abs(cell.shear_modulus() / modulus - 1) > 2 * TOLERANCE:
            continue
        if all(abs(error) <= TOLERANCE for error in errors(cell)):
            return grid, cell.T.shape[1]
    return None


if __name__ == "__main__":
    fine = Cells(Felupe, Element("Q", 4, 9), Grid(10, 2, 1.4, True)).shear_modulus()
    for library, elements in SEARCHED.items():
        for element in elements:
            print(library.name, repr(element), search(library, element, fine), flush=True)

"""The cards of a Nastran deck that meshio passes over, though they change the solid."""

import re
from collections import defaultdict

from fenics_micromorph.common.errors import InputError, warn
from fenics_micromorph.geometry.files import left_out
from fenics_micromorph.geometry.files.decoding import real

type Cards = dict[str, list[list[str]]]

# With no property, a bar or a shell only names a boundary, as in the files of Gmsh.
_MEMBERS = r"P(ROD|TUBE|BAR|BEAM|BEND|BCOMP).*|CONROD|C(ELAS|BUSH|GAP|WELD|FAST|IFHEX|IFPENT).*"
_SHEETS = r"PSHELL|PCOMPG?|PSHEAR"
_CONSTRAINTS = r"RBE\d|RBAR1?|RROD|RTRPLT1?|RSPLINE|RSSCON|RJOINT|MPC|BGSET|BCTSET|BCTABLE|DMIG"
_SOLIDS = r"CHEXA|CTETRA|CPENTA|CPYRAM?"
_ELEMENTS = r"C(QUAD|TRI|TRAX|PLST|HEXA|TETRA|PENTA|PYRA).*"


def check(text: str) -> None:
    """Refuse a deck that would be misread, and warn of what is left out of it."""
    from meshio.nastran._nastran import nastran_to_meshio_type as known

    cards = _cards(text.rpartition("BEGIN BULK")[2].partition("\nENDDATA")[0])

    def named(pattern: str) -> set[str]:
        return {_bare(name) for name in cards if re.fullmatch(pattern, _bare(name))}

    if named("INCLUDE"):
        raise InputError("it has an INCLUDE, which is not read: save the whole mesh in one file")
    for name in cards.keys() - known:
        if re.fullmatch(_ELEMENTS, _bare(name)):
            raise InputError(f"its {name} elements are not read: save it in another format")
    systems = {int(row[1] or 0) for row in _rows(cards, "GRID") + _rows(cards, "GRDSET")}
    curved = {
        int(row[0]) for kind in ("1C", "2C", "1S", "2S") for row in _rows(cards, "CORD" + kind)
    }
    if named("CORD.*") and (len(systems) > 1 or systems & curved):
        raise InputError("its nodes are in local coordinates: save them in the basic system")
    left_out.members(named(_MEMBERS) | (named(_SHEETS) if named(_SOLIDS) else set()))
    left_out.constraints(named(_CONSTRAINTS))
    if named("CTRAX6|CTRIAX6"):
        warn("the file's axisymmetric elements are read as a plane solid, with no hoop strain")
    if not named(_SOLIDS):
        shells = _rows(cards, "PSHELL")
        left_out.thicknesses({str(int(row[0])): real(row[2]) for row in shells if row[2]})
        left_out.layers(row[0] for row in _rows(cards, "PCOMP") + _rows(cards, "PCOMPG"))


def _bare(name: str) -> str:
    return name.rstrip("*").upper()


def _rows(cards: Cards, name: str) -> list[list[str]]:
    return [row for own, rows in cards.items() if _bare(own) == name for row in rows]


def _cards(bulk: str) -> Cards:
    """Return the first three fields of each card, by its name."""
    cards = defaultdict(list)
    for match in re.finditer(r"^([A-Za-z]\w{0,7}\*?).*", bulk, re.MULTILINE):
        line, width = match[0].expandtabs(8), 16 if "*" in match[1] else 8
        fields = [line[8 + i * width : 8 + (i + 1) * width] for i in range(3)]
        fields = [*line.split(","), "", "", ""][1:4] if "," in line else fields
        cards[match[1]].append([field.strip() for field in fields])
    return cards

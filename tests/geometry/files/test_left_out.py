"""What a file holds beside its solid draws a warning, and what only names a boundary does not."""

import re

import meshio
import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.geometry.files import nastran
from fenics_micromorph.geometry.files.formats import read_mesh

pytestmark = pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")

POINTS = np.array([(x, y, 0) for y in (0, 1) for x in (0, 0.5, 1)])
QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
NODES = "*Node\n" + "".join(f"{n}, {x}, {y}\n" for n, (x, y, _) in enumerate(POINTS, 1))
CUBE = "*Node\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n"
CUBE += "*Element, type=C3D8, elset=M\n1,1,2,3,4,5,6,7,8\n*Solid Section, elset=M, material=R\n"


def plate(left="CPE4", right="CPE4"):
    return (
        f"{NODES}9, 5, 5\n*Element, type={left}, elset=A\n1,1,2,5,4\n"
        f"*Element, type={right}, elset=B\n2,2,3,6,5\n*Elset, elset=AB\nA, B\n"
    )


def section(name, data="", options="", kind="Solid"):
    return f"*{kind} Section, elset={name}, material=R{options}\n{data}\n"


def extra(kind, nodes):
    return f"*Element, type={kind}, elset=S\n7, {nodes}\n"


def equation(*terms):
    return f"*Equation\n{len(terms)}\n{', '.join(terms)}\n"


def bulk(*cards):
    grids = [f"GRID,{n},,{x},{y},{z}" for n, (x, y, z) in enumerate(POINTS, 1)]
    return "\n".join([*grids, "CQUAD4,1,1,1,2,5,4", "CQUAD4,2,2,2,3,6,5", *cards, "ENDDATA"])


PLATE, TURNED = plate(), section("AB", options=", orientation=O") + "*Material, name=R\n"
APART = NODES + "7, .5, 0\n8, .5, 1\n*Element, type=CPE4\n1,1,2,5,4\n2,7,3,6,8\n"
APART += "*Surface, name=a\n1, S2\n*Surface, name=b\n2, S4\n*Surface, name=c\n2, S2\n"
PERIODIC = "*Nset, nset=L\n1, 4\n*Nset, nset=R\n3, 6\n" + equation("R,1,1.", "L,1,-1.", "9,1,-1.")


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.inp"):
        (tmp_path / name).write_text(text)
        return read_mesh(tmp_path / name, 1000, triangles=False)

    return read


# What the warning says; a deck that draws it; and one nearly like it that must not.
DECKS = [
    ("members .T2D2", PLATE + extra("T2D2", "1,2") + section("S"), PLATE + extra("T2D2", "1,2")),
    (
        "members .B31",
        CUBE + extra("B31", "1,2") + section("S", kind="Beam General"),
        CUBE + extra("B31", "1,2"),
    ),
    (
        "members .M3D4",
        CUBE + extra("M3D4", "1,2,3,4") + section("S", kind="Membrane"),
        CUBE + extra("SFM3D4", "1,2,3,4") + "*Surface Section, elset=S",
    ),
    ("members .SPRINGA", PLATE + extra("SPRINGA", "1,6"), PLATE + extra("MASS", "1")),
    ("members .CONN2D2", PLATE + extra("CONN2D2", "1,6"), PLATE + extra("DASHPOTA", "1,6")),
    ("leave the solid", PLATE + extra("T2D2", "1,6"), PLATE + extra("T2D2", "1,9")),
    ("axisymmetric", plate("CAX4", "CAX4R"), plate("CPS4", "CPS4R")),
    ("generalized", plate("CPEG4", "CPEG4"), plate("CPE4H", "CPE4R")),
    ("acoustic", plate("CPE4", "AC2D4"), plate("DC2D4", "DC2D4")),
    ("Give 'B' a law in plane stress", plate("CPE4", "CPS4"), plate("M3D4", "CPS4")),
    ("cannot bend", plate("S4", "S4") + section("AB", 1, kind="Shell"), plate("S4", "S4")),
    ("layers", PLATE + section("AB", options=", composite"), PLATE + section("AB", 2)),
    (
        "'B' by 0.25",
        PLATE + section("A", 4) + section("B"),
        PLATE + section("A", 1) + section("B", ","),
    ),
    ("orientation", PLATE + TURNED + "*Elastic, type=ORTHO", PLATE + TURNED + "*Elastic"),
    ("EQUATION", PLATE + equation("1,1,1.", "2,1,-1."), PLATE + PERIODIC),
    ("EQUATION", PLATE + equation("1,1,1.", "9,1,-1."), PLATE + PERIODIC + equation("1,1,1.")),
    ("EQUATION", PLATE + PERIODIC + equation("1,1,1.", "3,2,-1."), PLATE + "*Boundary\n1, 1"),
    ("TIE", APART + "*Tie, name=t\na, c", APART + "*Tie, name=t\na, b"),
    ("contact", APART + "*Contact Pair, interaction=i\na, b", PLATE + "*Contact"),
    ("CONTACT PAIR", PLATE + "*Contact Pair, tied\na, b", PLATE + "*Contact Pair\na, b"),
    ("INITIAL", PLATE + "*Initial Conditions, type=STRESS", PLATE + "*Initial Cond, type=TEMP"),
    *(
        (keyword.upper(), f"{PLATE}*{keyword}\n1, 2", f"{PLATE}**{keyword}")
        for keyword in (
            "Mpc",
            "Embedded Element",
            "Rigid Body",
            "Coupling",
            "Rebar",
            "Imperfection",
        )
    ),
]


@pytest.mark.parametrize(("said", "loud", "silent"), DECKS, ids=[row[0] for row in DECKS])
def test_abaqus(said, loud, silent, read):
    with pytest.warns(fm.ValidityWarning, match=said):
        read(loud)
    read(silent)


def test_meshio_does_not_mean_its_types(tmp_path):
    meshio.write(tmp_path / "a.inp", meshio.Mesh(POINTS, [("quad", QUADS)]))
    assert "CAX4" in (tmp_path / "a.inp").read_text()
    assert fm.read_cell(tmp_path / "a.inp").area == pytest.approx(1)


def test_sets_of_one_name_keep_their_materials_apart(read):
    text = "".join(
        f"*Part, name={name}\n{NODES}*Element, type=CPE4, elset=Set-1\n{row}\n"
        f"*Solid Section, elset=Set-1, material={name}\n*End Part\n"
        for name, row in (("Steel", "1,1,2,5,4"), ("Rubber", "1,2,3,6,5"))
    )
    assert read(text).group_names == ("Set-1 (Rubber)", "Set-1 (Steel)")


@pytest.mark.thorough
def test_laws_scaled_as_the_warning_says_give_layers_in_series(tmp_path):
    text = plate("CPS4", "CPS4")
    for n, thickness in ((1, 2.0), (2, 0.2)):
        text += f"*Elset, elset=_{n}, internal\n{n},\n" + section(f"_{n}", thickness)
    (tmp_path / "a.inp").write_text(text)
    with pytest.warns(fm.ValidityWarning, match=r"'R \(thickness 0.2\)' by 0.1, as in"):
        cell = fm.read_cell(tmp_path / "a.inp")
    law = fm.materials.plane_stress(fm.materials.neo_hookean(shear=1, bulk=2))  # C11 = 3
    laws = {"R (thickness 2)": law, "R (thickness 0.2)": lambda F: 0.1 * law(F)}
    stiffness = fm.FirstOrder(cell, laws).response([0] * 4).tangent[0, 0]
    assert stiffness == pytest.approx(3 / (0.5 / 1 + 0.5 / 0.1))


@pytest.mark.parametrize(
    ("said", "loud", "silent"),
    [
        ("members .PROD", ["CROD,3,3,1,2", "PROD,3,1,0.1"], ["CROD,3,3,1,2"]),
        ("members .CELAS2", ["CELAS2,3,1.,1,1,6,1"], ["CONM2,3,1,,1."]),
        ("RBE2", ["RBE2,3,1,123,6"], ["SPC1,3,123,1"]),
        ("axisymmetric", ["CTRIAX6,3,1,1,2,3,4,5,6"], ["$CTRIAX6"]),
        ("layers", ["PCOMP,1"], ["PSHELL,1,1,1."]),
        (
            "'2' by 0.1",
            ["PSHELL,1,1,1.", "PSHELL         2       1    1.-1"],
            ["PSHELL,1,1,.1", "PSHELL*                2               1            1.-1"],
        ),
    ],
)
def test_nastran(said, loud, silent):
    with pytest.warns(fm.ValidityWarning, match=said):
        nastran.check(bulk(*loud))
    nastran.check(bulk(*silent))


@pytest.mark.thorough
def test_the_groups_of_nastran_are_those_that_the_warning_names(read):
    with pytest.warns(fm.ValidityWarning, match="'2' by 0.5"):
        assert read(bulk("PSHELL,1,1,2.", "PSHELL,2,1,1."), "a.bdf").group_names == ("1", "2")


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        (["INCLUDE 'more.bdf'"], "INCLUDE"),
        (["CQUADX,3,1,1,2,5,4"], "CQUADX"),
        (["CORD2C,1", "GRID,7,1,1.,90.,0."], "local coordinates"),
    ],
)
def test_nastran_decks_that_would_be_misread(cards, cause, read):
    with pytest.raises(fm.InputError, match=cause):
        read(bulk(*cards), "a.bdf")


@pytest.mark.parametrize(
    "name", ["a.msh", "a.xdmf", pytest.param("a.vtu", marks=pytest.mark.thorough)]
)
def test_a_thickness_in_the_data(name, tmp_path):
    def read(values):
        data = {key: [np.ones(2, int)] for key in ("gmsh:physical", "gmsh:geometrical")}
        mesh = meshio.Mesh(POINTS, [("quad", QUADS)], cell_data=data | {"Thickness": [values]})
        options = {"file_format": "gmsh22", "binary": False} if name == "a.msh" else {}
        mesh.write(tmp_path / name, **options)
        # meshio writes NumPy's repr into a text file of Gmsh.
        path = tmp_path / name
        path.write_text(re.sub(r"np\.\w+\((.*?)\)", r"\1", path.read_text()))
        fm.read_cell(path)

    with pytest.warns(fm.ValidityWarning, match="'Thickness' varies from 0.5 to 1.5"):
        read(np.array([0.5, 1.5]))
    read(np.array([0.5, 0.5]))


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.mphtxt", "0 1\n1\n5 mesh1"), ("a.txt", "# Created by COMSOL Multiphysics.\n0 1")],
)
def test_a_file_of_comsol_is_named(name, text, read):
    with pytest.raises(fm.InputError, match="it is a COMSOL file"):
        read(text, name)

"""Each surface of a deck is read as Abaqus reads it, or is named in a message."""

import numpy as np
import pytest
from support import RUBBER

import fenics_micromorph as fm

pytestmark = pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")

# Three unit squares in a row. "Upper" is the top of them all, and "First" all around the first.
MESH = (
    "*Node\n1,0,0\n2,1,0\n3,2,0\n4,3,0\n5,0,1\n6,1,1\n7,2,1\n8,3,1\n"
    "*Element, type=CPE4, elset=All\n1,1,2,6,5\n2,2,3,7,6\n3,3,4,8,7\n"
    "*Surface, name=Upper\nAll, S3\n*Surface, name=First\n1\n"
)
ASSEMBLY = f"*Part, name=P\n{MESH}*End Part\n*Assembly\n*Instance, name=I, part=P\n*End Instance\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "job.inp").write_text(text)
        return fm.read_specimen(tmp_path / "job.inp")

    return read


def middles(specimen, name):
    mesh = specimen.macro
    return sorted(mesh.points[mesh.boundaries[name]].mean(axis=1).tolist())


@pytest.mark.parametrize("assembled", [False, True])
@pytest.mark.parametrize(
    ("definition", "edges"),
    [
        ("combine=difference\n@Upper, @First", [[1.5, 1], [2.5, 1]]),
        ("combine=diff\n@First, @Upper", [[0, 0.5], [0.5, 0]]),
        ("combine=intersection\n@Upper, @First", [[0.5, 1]]),
        ("crop\n@Upper\n2, 0.5, 0, 1.5, 2, 0", [[1.5, 1], [2.5, 1]]),
        ("type=element\n@3, EDGE", [[2.5, 0], [2.5, 1], [3, 0.5]]),
        ("type=element\n,", [[0, 0.5], *np.mgrid[0.5:3, :2].reshape(2, -1).T.tolist(), [3, 0.5]]),
    ],
)
def test_surfaces_of_every_kind(read, definition, edges, assembled):
    card = f"*Surface, name=top, {definition}\n".replace("@", "I." * assembled)
    deck = f"{ASSEMBLY}{card}*End Assembly" if assembled else MESH + card
    assert middles(read(deck), "top") == edges


@pytest.mark.parametrize(
    "card",
    [
        "*Surface, name=top, combine=difference\nUpper, Upper",
        "*Surface, name=top, type=segments\nSTART, 0, 2\nLINE, 3, 2",
        "*Surface, name=top\nAll, SPOS",
        "*Node, nset=top\n9, 1, 5",
    ],
)
def test_no_flat_side_takes_the_name_of_what_is_left_out(read, card):
    with pytest.warns(fm.ValidityWarning, match="'top' holds no edge, face or node of the solid"):
        specimen = read(MESH + card)
    with pytest.raises(fm.InputError, match="'top' must be one of"):
        fm.solve(fm.Solid(RUBBER), specimen, fm.compression(0.01), 1)


def test_a_set_of_nodes_is_kept_beside_a_surface_of_its_name(read):
    specimen = read(MESH + "*Nset, nset=Upper\n1, 2")
    assert (
        middles(specimen, "Upper (points)") == [[0.5, 0]] and len(middles(specimen, "Upper")) == 3
    )


def test_the_last_place_of_a_node_holds(read):
    with pytest.warns(fm.ValidityWarning, match=r"nodes twice \(8\)"):
        assert read(MESH + "*Node\n8, 3.5, 1").lengths == (3.5, 1)


@pytest.mark.parametrize(
    ("definition", "cause"),
    [
        ("combine=difference\nUpper", "must be a UNION, or"),
        ("combine=sum\nUpper, First", "must be a UNION, or"),
        ("crop\nUpper\n0,0,0,1,1,1\n1,1,0,-1,1,0", "is cropped .* by a turned box"),
        ("type=element\nAll, X3", "names the face X3"),
    ],
)
def test_what_is_not_read_is_refused_by_name(read, definition, cause):
    with pytest.raises(fm.InputError, match=f"its surface 'top' {cause}"):
        read(f"{MESH}*Surface, name=top, {definition}")

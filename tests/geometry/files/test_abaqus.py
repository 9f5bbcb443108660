"""Abaqus decks, with parts, instances and sets in the layout of Abaqus/CAE."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import fenics_micromorph as fm

DECK = Path(__file__).with_name("cae.inp").read_text()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "job.inp").write_bytes(text.encode(encoding))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the file's 'Reference' holds no")
            return fm.read_specimen(tmp_path / "job.inp").macro

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (DECK, "utf-8"),
        (DECK.replace("\n", "\r\n"), "utf-16"),
        (DECK.replace("\n", "\r"), "cp1252"),
        (DECK.replace("CPE8RH", "cps8r").replace("CPE6MH", "CPS6M"), "utf-8"),
        (DECK.replace("*Element, ", "*ELEMENT,\n ").replace("0.5,", "5.D-1,"), "utf-8"),
    ],
    ids=range(5),
)
def test_instances_sets_and_surfaces(text, encoding, read, mesh_area):
    mesh = read(text, encoding)
    assert mesh.group_names == ("Rubber", "Steel")
    assert [mesh_area(mesh, name) for name in mesh.group_names] == pytest.approx([1, 1])
    assert set(mesh.boundaries) == {"Bottom", "Top", "Pin"}
    assert np.allclose(mesh.points[mesh.boundaries["Pin"]], [[(2, 1)]])
    for name, y in (("Bottom", 0), ("Top", 1)):
        assert np.allclose(mesh.points[mesh.boundaries[name][:, 2]], [(0.5, y), (1.5, y)])


def test_without_sections_the_set_of_an_edge_is_no_material(read):
    assert read(re.sub(r"\*Solid Section.*\n,\n", "", DECK)).group_names == ("Rubber", "solid")


def test_included_files(read, tmp_path):
    head, _, tail = DECK.partition("*Assembly")
    (tmp_path / "parts.inp").write_text(head)
    assert len(read("*INCLUDE, INPUT=parts.inp\n*Assembly" + tail).elements) == 4
    for name, cause in (("absent", "absent.inp, which cannot be read"), ("job", "includes itself")):
        with pytest.raises(fm.InputError, match=cause):
            read(f"*Include, input={name}.inp\n")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("CPE6MH", "COH2D4", "type COH2D4"),
        ("1, 1, 2, 3, 5, 6, 9", "1, 1, 2, 3, 5, 6", "element 1 has 5 nodes"),
        ("2, 1, 3, 4, 9, 7, 8", "1, 1, 3, 4, 9, 7, 8", "two different elements"),
        (" 1, 4, 8", " 1, 4, 80", "lists 80"),
        ("*End Assembly", "", "truncated"),
        ("*Material", "*NGEN\n1, 5\n*Material", "NGEN"),
    ],
)
def test_decks_that_are_refused(old, new, cause, read):
    with pytest.raises(fm.InputError, match=cause):
        read(DECK.replace(old, new))

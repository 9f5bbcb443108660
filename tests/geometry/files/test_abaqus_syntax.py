"""Abaqus's input syntax rules: every spelling of one deck must give the same mesh."""

import numpy as np
import pytest

import fenics_micromorph as fm

pytestmark = pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")

NODES = "1, 0., 0.\n2, 1.5, 0.\n3, 3., 0.\n4, 0., 1.\n5, 1.5, 1.\n6, 3., 1.\n"
ROWS = "1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
BASE = "*NSET, NSET=Base, GENERATE\n1, 3, 1\n"
TOP = "*SURFACE, NAME=Top, TYPE=ELEMENT\nAll, S3\n"
SECTION = "*SOLID SECTION, ELSET=All, MATERIAL=Rubber\n1.\n"
MESH = f"*NODE\n{NODES}*ELEMENT, TYPE=CPE4, ELSET=All\n{ROWS}"
DECK = MESH + BASE + TOP + SECTION


def changed(*pairs):
    text = DECK
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def assembly(name, sets):
    return (
        f"*PART, NAME=P\n{MESH}*NSET, NSET=Low, INTERNAL\n1, 2\n{SECTION}*END PART\n"
        f"*ASSEMBLY, NAME=A\n*INSTANCE, NAME={name}, PART=p\n*END INSTANCE\n{sets}"
        f"*SURFACE, NAME=Top\n{name}.All, S3\n*END ASSEMBLY\n"
    )


FILES = {"Nodes.inp": NODES, "in/rows.inp": ROWS, "in/mesh.inp": "*INCLUDE, INPUT=rows.inp"}
FILES["my set.txt"] = "1, 3"
RULES = {
    "as it is": DECK,
    "the star is the first character but for blanks": changed("*", " \t*"),
    "blanks on a keyword line": changed("*NSET, NSET=", "* N SET , NS ET = ", "D SEC", "DSEC"),
    "blanks in a value": changed("CPE4", "CPE 4"),
    "blanks in data": changed(", ", " \t,   ", "\n", "  \n\n"),
    "case of keywords": changed("*NSET, NSET", "*nSet, nset", "GENERATE", "Generate"),
    "case of values and labels": changed("CPE4", "cpe4", "All, S3", "ALL, s3"),
    "short keywords": changed("*ELEMENT", "*ELEM", "*SURFACE", "*SURF", "SECTION", "SECT"),
    "short parameters": changed("GENERATE", "GEN", "ELSET=", "ELS=", "NAME", "NA", "TYPE", "TY"),
    "short values": changed("=ELEMENT", "=ELEM", "*NODE", "*NODE, SYS=RECT"),
    "parameters in any order": changed("NSET=Base, GENERATE", "GENERATE, NSET=Base"),
    "a parameter twice alike": changed("GENERATE", "GENERATE, NSET=BASE"),
    "keyword lines go on": changed(", GENERATE", ",\n GEN", ", TYPE", ",\n** why\nTYPE"),
    "a keyword line ends in a comma": changed("=ELEMENT", "=ELEMENT,", "GENERATE", "GENERATE,"),
    "comments": changed("\n", "\n** *NGEN, 1\n"),
    "a heading is free text": '*HEADING\n5" of <rubber>, a=1,\n' + DECK,
    "other keywords": DECK + "*STEP\n*NODE OUTPUT\nU,\n*ELEMENT OUTPUT\nS\n*END STEP\n*END",
    "INPUT": changed(f"\n{NODES}", ", INP=Nodes.inp\n", "E\n1, 3, 1", 'E, INPUT="my set.txt"'),
    "includes within includes": changed(ROWS, "*INCLUDE,\nINPUT=in\\mesh.inp\n"),
    "exponents": changed("2, 1.5", "2, 15.D-1", "5, 1.5", "5, .15E+1", "3, 3.", "3, 30.-1"),
    "empty fields are zero": changed("4, 0., 1.", "4,, 1.", "1, 3, 1", "1, 3, ,"),
    "last fields are left off": changed("1, 0., 0.", "1", "3, 3., 0.", "3, 3"),
    "trailing commas": changed(ROWS, ROWS.replace("\n", ",\n"), "S3", "S3,"),
    "elements go on": changed("1, 1, 2, 5", "1, 1,\n2,\n** rest\n5"),
    "nine digits": changed("6, 3.", "999999999, 3.", "3, 6", "3, 999999999"),
    "data lines repeat": changed("1, 3, 1", "1, 3, 2\n2, 2"),
    "a set is added to": changed(BASE, "*NSET, NSET=Base\n1,\n*NSET, NSET=BASE\n2, 3\n"),
    "sets of sets": changed(BASE, "*NSET, NSET=a, INTERNAL\n1, 2\n*NSET, NSET=Base\nA, 3\n"),
    "sets before their members": SECTION + TOP + BASE + MESH,
    "blanks in a label": changed("All, S3", "A ll, S3"),
    "quoted labels": changed(
        TOP,
        '*ELSET, ELSET="a, b=1.c"\nAll\n*ELSET, ELSET="a,b=1.c"\n1\n'
        '*SURFACE, NAME="Top"\n"A, b=1.c", S3\n',
    ),
    "a number in quotes is a label": changed(
        BASE, '*NSET, NSET="5", INTERNAL\n1, 2, 3\n*NSET, NSET=Base\n"5"\n'
    ),
    "labels of instances": assembly("P-1", "*NSET, NSET=Base\np-1.low, A.P-1.3\n"),
    "quoted instances": assembly('"P 1"', '*NSET, NSET=Base, INST="p 1"\nLow, 3\n'),
    "surfaces of surfaces": changed(
        TOP,
        "*SURFACE, NAME=a, INTERNAL\n1, S3\n*SURFACE, NAME=b, INTERNAL\n2, S3\n"
        "*SURFACE, NAME=Top, COMBINE=UNION\na, b\n",
    ),
    "*PARAMETER": "*PARAMETER\nw = 3 # mm\nhalf = sqrt(w**2) / 2\nkind = 'CPE4'\nodd = [1]\n"
    + changed("1.5", "<half>", "CPE4", "<kind>", "1, 3, 1", "1, <w>, 1"),
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "in").mkdir()
        for name, contents in (FILES | {"job.inp": text}).items():
            (tmp_path / name).write_text(contents)
        return fm.read_specimen(tmp_path / "job.inp").macro

    return read


@pytest.mark.parametrize("rule", RULES)
def test_each_rule(rule, read):
    mesh = read(RULES[rule])
    assert mesh.group_names == ("All",)
    assert mesh.points[mesh.elements].mean(axis=1).tolist() == [[0.75, 0.5], [2.25, 0.5]]
    for name, y in (("Base", 0), ("Top", 1)):
        edges = mesh.points[mesh.boundaries[name]]
        assert edges.shape == (2, 2, 2) and edges.mean(axis=1).tolist() == [[0.75, y], [2.25, y]]


def test_a_surface_with_no_face_is_the_free_one(read):
    mesh = read(changed("All, S3", "1,"))
    middles = mesh.points[mesh.boundaries["Top"]].mean(axis=1)
    assert np.array_equal(np.unique(middles, axis=0), [(0, 0.5), (0.75, 0), (0.75, 1)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (changed("*ELEMENT", "*EL"), "may stand for ELEMENT or ELSET"),
        (changed("GENERATE", "GENRATE"), "no parameter GENRATE"),
        (changed("GENERATE", "GENERATE, NSET=b"), "two values of NSET"),
        (changed("1, 3, 1", "3, 1"), "from 3 back to 1"),
        (changed("*NODE", "*NODE, SYS=C"), "not in rectangular"),
        (changed("*NODE", "*SYS\n1, 0, 0\n*NODE"), r"\*SYSTEM"),
        (DECK + "*ELCOPY, OLD SET=All, ELEMENT SHIFT=2, SHIFT NODES=6", "ELCOPY"),
        (DECK + "*N MAP, NSET=Base, TYPE=SCALE\n0, 0\n2, 2", "NMAP"),
        (changed("1.5", "<a>"), "<a> is not defined"),
        ("*PARAMETER\na = 3/2\n" + changed("1.5", "<a>"), "1.0/2"),
        ("*PARAMETER\na = 1\na = len('abc')\n" + changed("1.5", "<a>"), "plain arithmetic"),
        ("*PARAMETER\na = 9**9**9\n" + changed("1.5", "<a>"), "plain arithmetic"),
    ],
    ids=range(12),
)
def test_what_would_be_misread_is_refused(text, cause, read):
    with pytest.raises(fm.InputError, match=cause):
        read(text)

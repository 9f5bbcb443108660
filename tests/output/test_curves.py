"""The curve that shows a load, the curves laid over it, and the history's columns."""

import numpy as np
import pytest
from support import ROOT, SIZE

import fenics_micromorph as fm
from fenics_micromorph.output.history import history_row
from fenics_micromorph.output.measured import read_measured
from fenics_micromorph.output.record import Record, read_record
from fenics_micromorph.output.response import STRAIN, STRESS, axes_of, response_of

pytestmark = pytest.mark.filterwarnings("ignore:the specimen is only")
BLOCK, BASE = fm.rectangle(40, 40, divisions=(2, 2)), fm.displacement("bottom", x=0, y=0)
LOADS = {
    "punch": (
        BLOCK,
        fm.loading(BASE, fm.displacement("top", x=0, y=-0.1, between=(10, 30), name="punch")),
        lambda r: (0.1, -r.reactions["punch"][0, 1]),
    ),
    "point force": (
        BLOCK,
        fm.loading(BASE, fm.traction((40, 40), x=0.001)),
        lambda r: (r.displacement[0, r.points.sum(axis=1).argmax(), 0], 0.001),
    ),
    "along X1": (
        BLOCK,
        fm.loading(fm.displacement("left", x=0, y=0), fm.displacement("right", x=-0.2, y=0)),
        lambda r: (0.5, -r.reactions["right"][0, 0] / 40),
    ),
    "shear": (
        BLOCK,
        fm.loading(BASE, fm.displacement("top", x=0.2, y=0)),
        lambda r: (0.5, r.reactions["top"][0, 0] / 40),
    ),
    "both": (BLOCK, fm.compression(0.002, shear=0.005), lambda r: (0.2, -r.stress[0])),
    "suction": (BLOCK, fm.loading(fm.pressure(-0.001)), lambda r: (0.001, 100 * r.strain[0])),
    "uniform": (fm.infinite(), fm.uniform(P11=0.001, P22=0), lambda r: (100 * r.H[0, 0, 0], 0.001)),
}


def curve_of(result):
    return response_of(result._record, axes_of(result._record))


@pytest.mark.parametrize("name", LOADS)
def test_the_axes_follow_the_load(coarse_model, name):
    specimen, load, expected = LOADS[name]
    result = fm.solve(coarse_model, specimen, load, 1)
    assert curve_of(result).points[-1] == pytest.approx(expected(result), rel=1e-5)


def test_the_curve_passes_through_the_critical_point(stored):
    result = fm.load(stored("strip"))
    curve, state = curve_of(result), result.summary["critical_state"]
    (extra,) = np.setdiff1d(range(1, 5), curve.steps)
    assert curve.points[extra] == pytest.approx([100 * result.critical_strain, -state["stress"]])
    assert (np.diff(curve.points[:4, 0]) > 0).all()


def test_later_bifurcations_lie_on_their_own_leg(stored):
    record = read_record(stored("strip"))
    summary = record.summary | {"critical_loads": [record.summary["critical_load"], 0.055, 0.02]}
    later = response_of(Record(record.geometry, record.steps, summary), (STRAIN, STRESS)).later
    unloading = np.interp(0.02, [0.01, 0.06], -record.series("stress")[[2, 1]])
    assert later[:, 0] == pytest.approx([5.5, 2]) and later[1, 1] == pytest.approx(unloading)


@pytest.mark.thorough
def test_overlays_and_results_of_format_1(stored, coarse_model, tmp_path):
    old, path = fm.load(ROOT / "tests/project/stored/micromorphic"), tmp_path / "curves.png"
    assert pytest.approx(np.array([100 * old.strain, -old.stress])) == curve_of(old).points[1:].T
    old.plot(
        path,
        step=0,
        beside={"new": fm.load(stored("strip"))},
        measured=stored("dns") / "history.csv",
    )
    assert path.exists()
    punch = fm.solve(coarse_model, *LOADS["punch"][:2], 1)
    for options, cause in [({"beside": old}, "of 'punch'"), ({"beside": "a"}, "must be a result")]:
        with pytest.raises(fm.InputError, match=cause):
            punch.plot(path, **options)


def test_the_history_adds_its_columns_last(stored):
    result = fm.load(stored("triangles"))
    row = history_row(result._record, 1)
    released = (ROOT / "tests/project/stored/micromorphic/history.csv").read_text().split()[0]
    assert ",".join(row).startswith(f"{released},H11,H12,")
    expected = result.P[1, 0, 0], result.moments["top"][1], -0.06 * 5 * SIZE
    assert [float(row[n]) for n in ("P11", "moment_top", "displacement_top_y")] == pytest.approx(
        expected
    )


def measured(folder, text, columns=None):
    (folder / "curve.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_measured(folder / "curve.csv", columns, (STRAIN, STRESS), np.array([[6, 0.05]]))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("0.01,0.5\n0.025,1250.5", None),
        ("n, strain, stress\n1, 0.01, 0.5\n2, 0.025, 1250.5", None),
        ("\ufeffStress (MPa),time,Strain (%)\r\n-0.5,1,-1\r\n,,\r\n−1250.5,2,-2.5\r\n", None),
        ("Test 1;;\n\nstrain;stress\n%;MPa\n1;0,5\n2,5;1.250,5", None),
        ("strain\tstress\n1,0 %\t0,5\n2,5 %\t1 250,5".encode("utf-16"), None),
        ('strain,stress\n"0,01","0,5"\n"0,025","1250,5"', None),
        ("strain,rate,ratio,stress\n0.01,NaN,n/a,0.5\n0.025,1,1,1250.5", None),
        ("Operator,n/a\nn,strain,stress\nn/a,n/a,MPa\n1,0.01,0.5\n2,0.025,1250.5", None),
        ("Zeit;Länge [%];σ\n0;1;0,5\n1;2,5;1250,5", ("länge", "σ")),
        ("strain;σ (N/mm²)\n0,01;0,5\n0,025;1250,5".encode("utf-16"), (1, "σ")),
        ("strain;R (N/mm²)\n0,01;0,5\n0,025;1250,5".encode("cp1252"), (1, "R (N/mm²)")),
        ('strain,stress,note\n0.01,0.5,"at 30 C, 47 µm, 2 h"\n0.025,1250.5,after 2 or 3 h', None),
        ("# strain stress\n1e-2   0.5\n0.025 1250.5", None),
        ("Zeit;Länge [%];σ\n0;1;0,5\n1;2,5;1250,5".encode("cp1252", "replace"), ("länge", 3)),
    ],
)
def test_measured_curves_as_they_are_saved(tmp_path, text, columns):
    label, points = measured(tmp_path, text, columns)
    assert points == pytest.approx(np.array([[1, 0.5], [2.5, 1250.5]]))
    assert ("reversed" in label) == ("-0.5" in str(text))


CURVE = '1,Time,Strain,Stress\n,(s),(%),(MPa)\n"","1.0","1.0","0.5"\n"","2.0","2.5","1250.5"\n'
RESULTS = ',Maximum stress,Strain at break,Time at break\n,(MPa),(%),(s)\n"1","20.0","2.0","3.0"\n'
STATISTICS = '"2","22.0","2.2","3.2"\n"3","24.0","2.4","3.4"\n"Mean","22.0","2.2","3.2"\n'


@pytest.mark.parametrize("columns", [None, ("Strain", "Stress"), (3, 4)])
@pytest.mark.parametrize(
    "text",
    [
        f"Results Table 1\n{RESULTS}\n{CURVE}",
        f"{RESULTS}{STATISTICS}{CURVE}",
        f"{CURVE}\nResults Table 1\n{RESULTS}{STATISTICS}",
        f"Results Table 1\n{RESULTS}\nResults Table 2\n{RESULTS}\n{CURVE}".replace(",", ";"),
        f"Probe,Fmax,Weg\n1,20.0,2.0\n\n{CURVE}",
        f"Width,10.0,Depth,2.0\n{CURVE}",
        f"Test results\n{CURVE}",
    ],
    ids=range(7),
)
def test_the_curve_is_told_from_tables_of_results(tmp_path, text, columns):
    assert measured(tmp_path, text, columns)[1].tolist() == [[1, 0.5], [2.5, 1250.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("strain %;stress\n1;1,250\n2;2,500", "line 2: '1,250' may have"),
        ("strain;stress\n0,01;1\n0.02;2", "line 3: .* another decimal mark"),
        ("strain,stress\n0,01,0,5", "line 2: .* more cells"),
        ("strain,stress\n1,0.5\n5,0.7", "line 3: .* per cent"),
        ("strain,stress\n0.01,0.5\n0.02,", "line 3: a value is missing"),
        ("strain,stress\n0.01,#N/A\n0.02,1", "line 2: .* no number"),
        *(
            (f"strain{d}stress\n{a}{d}{b}\n0.01{d}0.5\n0.02{d}1", f"line 2: '{lost}' is no number")
            for lost in ("NaN", "n/a", "-inf", "#N/A")
            for a, b in ((lost, lost), (lost, "0.0"), ("0.0", lost), (lost, ""))
            for d in ",;"
        ),
        ("NaN,NaN\n0.01,0.5\n0.02,1", "line 1: 'NaN' is no number"),
        ("strain,stress\n%,MPa\nNaN,0\n1,0.5", "line 3: 'NaN' is no number"),
        ("strain,stress\n0.01,1\nNaN,n/a\n0.02,2", "line 3: 'NaN' is no number"),
        ("strain,stress\n0.01,1\n#N/A,2", "line 3: .* no number"),
        ("id,strain,stress\na,0.01,1\nTotal,0.01,1", "line 3: this sums"),
        ("travel,force\n0.01,0.5", "1 'travel', 2 'force'"),
        ("strain,stress 1,stress 2\n0.01,1,2", "which columns"),
        (f"{CURVE}\n{CURVE}", "line 6: a second table"),
        (f"Results\n{CURVE}\n{CURVE}", "line 7: a second table"),
        ("strain,stress\n0.01,1\n0.02,2\nnow,unloading\n0.01,1", "line 4: a second table"),
        ("", "no line with two numbers"),
    ],
)
def test_unclear_curves_are_refused(tmp_path, text, cause):
    with pytest.raises(fm.InputError, match=cause):
        measured(tmp_path, text)


def test_a_title_shows_small_numbers_but_no_round_off(coarse_model):
    there_and_back = fm.uniform(P22=-1e-6, path=[1000, 1, 0])
    result = fm.solve(coarse_model, fm.infinite(), there_and_back, [1, 1, 1])
    assert result.plot().get_suptitle() == "micromorphic: strain 0 %, stress 0"
    assert result.plot(step=1).get_suptitle().endswith("stress -1e-06")
    assert "strain 0 %" not in result.plot(step=1).get_suptitle()
    sucked = fm.solve(coarse_model, fm.infinite(), fm.uniform(P11=0, P22=0, pressure=-0.001), 1)
    assert sucked.plot_fields().get_suptitle().endswith("%, stress 0")

"""Users' names are drawn letter for letter."""

import matplotlib
import pytest
from matplotlib.textpath import TextToPath

import fenics_micromorph as fm
from fenics_micromorph.output.pictures.lettering import plain

pytestmark = pytest.mark.filterwarnings("ignore:the specimen is only")


def test_a_name_keeps_every_glyph_beside_symbols():
    name, font = r"$a_$^\frac{", matplotlib.font_manager.FontProperties()
    glyphs = TextToPath().get_glyphs_mathtext(font, plain(name) + "$x$")[0]
    assert len(glyphs) == len(name) + 1


@pytest.mark.thorough
def test_files_labels_and_boundaries_stay_text(coarse_model, tmp_path):
    punch = fm.displacement("top", x=0, y=-0.1, between=(10, 30), name="$p_$")
    load = fm.loading(fm.displacement("bottom", x=0, y=0), punch)
    result = fm.solve(coarse_model, fm.rectangle(40, 40, divisions=(2, 2)), load, 1)
    (tmp_path / "_$a_$1.csv").write_text("travel,force\n0,0\n0.1,0.02\n")
    beside = {"_old": result, r"$\no$": result}
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        result.plot(tmp_path / "a.svg", beside=beside, measured=tmp_path / "_$a_$1.csv")
    drawn = (tmp_path / "a.svg").read_text()
    assert all(f"{name}</text>" in drawn for name in (*beside, "_$a_$1"))

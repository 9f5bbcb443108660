from fenics_micromorph.common.ranking import Measured, ranked


def test_the_dearest_comes_first():
    found = {"crease": "c", "scale": Measured.of("s", 0.06), "contact": "x"}
    assert list(ranked(found)) == ["contact", "scale", "crease"]
    assert list(ranked(found | {"scale": Measured.of("s", 0.7)})) == ["scale", "contact", "crease"]


def test_only_what_comes_after_its_cause_is_left_out():
    assert ranked({"contact": "x", "ellipticity": "e", "resolution": "r"}) == {"contact": "x"}
    assert list(ranked({"ellipticity": "e", "contact": "x"})) == ["contact", "ellipticity"]

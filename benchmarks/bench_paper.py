"""The paper's claims, stresses and figures."""

from harness import cells_of, demo, picture, table

PARTS = "paper-claims", "paper-stresses", "paper-macro-mesh"


def report():
    *_, out = demo("reproduce_paper", "--out", "results/reproduce_paper", ranks=2)
    for name, text in zip(PARTS, (out / "tables.md").read_text("utf-8").split("\n\n"), strict=True):
        head, _, *rows = map(cells_of, text.splitlines())
        table(head, rows, name)
    for path in out.glob("*.png"):
        picture(path.name, path)

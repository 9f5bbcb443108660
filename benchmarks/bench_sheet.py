"""The designed sheet of 60×60 holes, checked with every hole meshed."""

from bench_gallery import HEAD, row
from harness import table


def report():
    table(HEAD, [row("design_sheet", 1, 2, {"design_sheet.png": "sheet.png"}, "--dns")], "sheet")

"""Put measured tables and pictures into the manual.

A table's place is marked by the line `<!-- measured: NAME -->` above it.
"""

import re
import shutil
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
# A larger picture is stored with 256 colours, to keep the repository small.
LARGE = 150_000


def put_table(name, text, docs=DOCS):
    place = re.compile(rf"(<!-- measured: {re.escape(name)} -->\n\n)(?:\|.*\n)+")
    pages = [page for page in docs.glob("*.md") if place.search(page.read_text("utf-8"))]
    if len(pages) != 1:
        raise LookupError(f"{len(pages)} pages have a place for the table {name!r}, and one must")
    pages[0].write_text(place.sub(lambda old: old[1] + text, pages[0].read_text("utf-8")), "utf-8")


def put_picture(name, source, docs=DOCS):
    target = docs / "images" / name
    shutil.copyfile(source, target)
    if target.suffix == ".png" and target.stat().st_size > LARGE:
        with Image.open(source) as picture:
            picture.convert("RGB").quantize(256).save(target, optimize=True)

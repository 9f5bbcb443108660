"""Put measured tables and pictures into the manual.

A table's place is marked by the line `<!-- measured: NAME -->` above it.
"""

import re
import shutil
from pathlib import Path

from PIL import Image, ImageSequence

DOCS = Path(__file__).resolve().parents[1] / "docs"
# In bytes. A larger picture gets fewer colours and pixels, to keep the repository small.
LARGEST = {".png": 190_000, ".gif": 1_400_000}
# Pillow's default neglects rare colours, such as those of a field's peak.
EVEN_COLOURS = Image.Quantize.MAXCOVERAGE


def put_table(name, text, docs=DOCS):
    place = re.compile(rf"(<!-- measured: {re.escape(name)} -->\n\n)(?:\|.*\n)+")
    pages = [page for page in docs.glob("*.md") if place.search(page.read_text("utf-8"))]
    if len(pages) != 1:
        raise LookupError(f"{len(pages)} pages have a place for the table {name!r}, and one must")
    pages[0].write_text(place.sub(lambda old: old[1] + text, pages[0].read_text("utf-8")), "utf-8")


def put_picture(name, source, docs=DOCS):
    target = docs / "images" / name
    shutil.copyfile(source, target)
    scale = 1.0
    while target.stat().st_size > LARGEST[target.suffix]:
        with Image.open(source) as picture:
            size = [round(scale * side) for side in picture.size]
            first, *rest = (
                frame.convert("RGB").resize(size, Image.LANCZOS).quantize(256, EVEN_COLOURS)
                for frame in ImageSequence.Iterator(picture)
            )
            timing = {key: picture.info[key] for key in ("duration", "loop") if key in picture.info}
        first.save(target, optimize=True, save_all=bool(rest), append_images=rest, **timing)
        scale *= 0.9

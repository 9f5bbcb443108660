"""The pictures of the README and of the tutorial, drawn by the code that stands beside them."""

import re
import sys

from harness import ROOT, folder_for, picture, printed_by

PREFIXES = {"README.md": "", "docs/tutorial.md": "tutorial_"}


def report():
    for page, prefix in PREFIXES.items():
        text, folder = (ROOT / page).read_text("utf-8"), folder_for(f"{prefix}code")
        code = "".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
        print(printed_by([sys.executable, "-c", code], folder))
        for path in folder.glob("*.png"):
            picture(prefix + path.name, path)

"""Redraw the pictures in docs/images by running the snippets that make them.

python docs/draw_images.py
"""

import os
import re
from pathlib import Path

import matplotlib
from PIL import Image

import pyomo_meritsolver  # noqa: F401  (registers the solver in a checkout that is not installed)

DOCS = Path(__file__).resolve().parent
PAGES = ("plots.md", "merit-functions.md")

if __name__ == "__main__":
    matplotlib.use("agg")
    os.chdir(DOCS / "images")
    for page in PAGES:
        text = (DOCS / page).read_text(encoding="utf-8")
        code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))
        exec(code, {})
        for name in re.findall(r'savefig\("(.*?)"', code):
            # A palette makes the file about a third of the size.
            Image.open(name).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(name)

"""Redraws the pictures in ``docs/images`` from the snippets that the pages show."""

import os
import re
from pathlib import Path

from skboot import ExactBootstrap, datasets

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    os.chdir(DOCS / "images")
    exec(re.findall(r"```python\n(.*?)```", (DOCS / "plots.md").read_text(), re.DOTALL)[0])
    ax = ExactBootstrap("corr").fit(datasets.load_law_school().data).plot(method="bca")
    ax.set_xlabel("correlation of LSAT and GPA, over all 77,558,760 distinct resamples")
    ax.figure.set_size_inches(7, 2.6)
    ax.figure.savefig("law_school.png", dpi=90)

"""Reads a page of plain Markdown as a notebook, so that the built manual shows what its code gives.

Python blocks run as they are. A shell block that runs an example shows that example's picture.
"""

import os
import re
from pathlib import Path

import nbformat

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("XSPHERE_DATA_DIR", ROOT / "data")).resolve()

_BLOCK = re.compile(r"^```(?:python\n(.*?)|sh\npython (examples/[^\n]*)\n)^```\n", re.DOTALL | re.MULTILINE)
_REAL_FILE = re.compile(r"\b\w+_[\w.-]+\.(?:csv|cdf)\b")
_SETUP = f"""
import os, pathlib, runpy, shutil, sys, matplotlib.axes, xarray, xsphere
os.environ["XSPHERE_DATA_DIR"] = {str(DATA)!r}
for name in NAMES:
    shutil.copy(pathlib.Path({str(DATA)!r}, name), name)
xsphere.progress(False)
xarray.set_options(display_style="text", display_expand_attrs=False, display_expand_data=False)
get_ipython().display_formatter.ipython_display_formatter.for_type(matplotlib.axes.Axes, lambda _: None)
%matplotlib inline
%config InlineBackend.rc = {{"figure.dpi": 110}}
"""


def read(text: str) -> nbformat.NotebookNode:
    new, names = nbformat.v4, set()
    first, *rest = _BLOCK.split(text)
    cells = [new.new_markdown_cell(first)]
    page_runs = _can_run("".join(code for code in rest[::3] if code))
    for code, command, prose in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        if command:
            cells.append(new.new_markdown_cell(f"```sh\npython {command}\n```"))
            script, *flags = command.split()
            if _can_run((ROOT / script).read_text(encoding="utf-8")):
                arguments = [str(ROOT / script), *flags]
                cells.append(_hidden(f"sys.argv = {arguments!r}; _ = runpy.run_path(sys.argv[0])"))
        elif page_runs:
            names |= set(_REAL_FILE.findall(code))
            cells.append(new.new_code_cell(code.rstrip()))
        else:
            cells.append(new.new_markdown_cell(f"```python\n{code}```"))
        cells.append(new.new_markdown_cell(prose))
    if any(cell.cell_type == "code" for cell in cells):
        inputs = sorted(name for name in names if (DATA / name).exists())
        cells.insert(1, _hidden(_SETUP.replace("NAMES", repr(inputs))))
    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    return new.new_notebook(cells=cells, metadata={"kernelspec": kernel, "language_info": {"name": "python"}})


def _hidden(code: str) -> nbformat.NotebookNode:
    return nbformat.v4.new_code_cell(code, metadata={"tags": ["remove-input"]})


def _can_run(code: str) -> bool:
    """Not without its real files, since the build downloads nothing; nor a script for worker processes."""
    written = set(re.findall(r'to_csv\("(.*?)"', code))
    needed = set(_REAL_FILE.findall(code)) - written | ({"etopo60.cdf"} if "datasets." in code else set())
    return "__main__" not in code and all((DATA / name).exists() for name in needed)

"""The manual's three simulations on a huge grid. It runs the notebooks' own cells, and so their checks too."""

import contextlib
import io
import re
import time
import warnings
from pathlib import Path
from typing import Any

import ttarray as tt

from .timing import duration, heading, row

_EXAMPLES = Path(__file__).parents[1] / "docs/examples"
#: Each sets `final`, the last state; `gap`, its distance from a coarse dense run; and `misfit`, that from a law.
_NOTEBOOKS = {"Navier-Stokes": "navier-stokes", "Landau damping": "landau-damping", "Gross-Pitaevskii": "condensate"}
_CELL = re.compile(r'^# %%(?: tags=\["(\w+)"\])?.*?(?=^# %%|\Z)', re.MULTILINE | re.DOTALL)
_SIDE = 2**16


def run(notebook: Path, n: int) -> tuple[float, dict[str, Any]]:
    """The CPU seconds of the cell tagged `simulation` on n × n points, and the notebook's variables."""
    source, seconds = notebook.read_text(encoding="utf-8"), {}
    variables: dict[str, Any] = {"n": n}
    for cell in _CELL.finditer(source):
        if (tag := cell[1]) not in ("parameters", "picture"):
            # Blank lines keep the line numbers of a traceback, and `python -O` must not drop the checks.
            code = compile("\n" * source.count("\n", 0, cell.start()) + cell[0], notebook, "exec", optimize=0)
            start = time.process_time()
            with contextlib.redirect_stdout(io.StringIO()):
                exec(code, variables)
            seconds[tag] = time.process_time() - start
    return seconds["simulation"], variables


def report() -> None:
    heading(f"On {_SIDE:,} × {_SIDE:,} points", "Time", "Rank", "Stored", "If dense", "From NumPy", "From the law")
    for title, name in _NOTEBOOKS.items():
        with tt.options(dense_below=0, fallback="raise"), warnings.catch_warnings(action="error"):
            seconds, found = run(_EXAMPLES / f"{name}.py", _SIDE)
        final = found["final"]
        sizes = f"{final.nbytes / 2**10:.0f} KiB", f"{final.size * final.itemsize / 2**30:.0f} GiB"
        row([title, duration(seconds), max(final.ranks), *sizes, f"{found['gap']:.0e}", f"{found['misfit']:.0e}"])

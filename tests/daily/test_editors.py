"""What editors and type checkers see, without running `__getattr__`."""

import re
from pathlib import Path

import pytest

import ttarray as tt

ROOT = Path(tt.__file__).parents[1]
NAMES = [*(name for name in tt.__all__ if name[0] != "_"), "sin", "pi", "where", "float64", "einsum", "concatenate"]


def test_editors_complete_every_name():
    jedi = pytest.importorskip("jedi")
    script = jedi.Script(
        "import ttarray as np\nnp.", project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment()
    )
    assert set(NAMES) <= {completion.name for completion in script.complete()}


def test_mypy_types_every_name(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.setenv("MYPYPATH", str(ROOT))
    program = "import ttarray as np\n" + "".join(f"reveal_type(np.{name})\n" for name in NAMES)
    options = [
        "--follow-imports=silent",
        "--ignore-missing-imports",
        "--no-implicit-reexport",
        f"--cache-dir={tmp_path}",
    ]
    report, _, status = api.run([*options, "--config-file=", "-c", program])
    types = dict(zip(NAMES, re.findall(r'Revealed type is "(.*)"', report), strict=True))
    assert status == 0 and [name for name, shown in types.items() if shown == "Any"] == []
    assert "TTArray" in types["zeros"]

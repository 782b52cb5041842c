"""Spreading a black box over workers, and resuming it from a checkpoint."""

import multiprocessing
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import ttarray as tt

X = tt.linspace(0, 1, 2**30, endpoint=False)


def assert_same(a, b):
    assert all(np.array_equal(x, y) for x, y in zip(a.cores, b.cores, strict=True))


def test_threads_share_the_work():
    names = set()

    def f(x):
        names.add(threading.current_thread().name)
        return np.sqrt(x)

    with ThreadPoolExecutor(3, "worker") as pool:
        assert_same(tt.cross(f, X, executor=pool), tt.cross(np.sqrt, X))
    assert all(name.startswith("worker") for name in names)


def test_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(tt.cross(np.sqrt, X, executor=pool), tt.cross(np.sqrt, X))


def test_a_failure_on_a_worker_is_raised():
    def f(x):
        if (x > 0.9).any():
            raise KeyError("mine")
        return x

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyError, match="mine"):
        tt.cross(f, X, executor=pool)


def test_a_killed_run_resumes_without_repeating_itself(tmp_path):
    path, log = tmp_path / "run.db", tmp_path / "log"
    script = f"""
import os, numpy as np, ttarray as tt
count = 0
def f(x):
    global count
    if (count := count + len(x)) > 5000:
        os._exit(9)
    with open({str(log)!r}, "ab") as file:
        file.write(x.tobytes())
    return np.sqrt(x)
tt.cross(f, tt.linspace(0, 1, 2**30, endpoint=False), checkpoint={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    before, after = np.fromfile(log), []
    u, report = tt.cross(lambda x: after.append(x) or np.sqrt(x), X, checkpoint=path, full_output=True)
    whole, unbroken = tt.cross(np.sqrt, X, full_output=True)
    assert len(before) > 1000 and not np.isin(np.concatenate(after), before).any()
    assert len(before) + report.evaluations == unbroken.evaluations
    assert_same(u, whole)


def test_a_version_1_checkpoint_is_read(tmp_path):
    path = shutil.copy(Path(__file__).with_name("checkpoint_version1.db"), tmp_path)
    u, report = tt.cross(lambda i: 1 / 0, tt.arange(20), checkpoint=path, full_output=True)
    assert report.evaluations == 0
    np.testing.assert_allclose(u.to_numpy(), np.sqrt(np.arange(20)), atol=1e-12)


def test_a_damaged_value_is_not_believed(tmp_path):
    path = tmp_path / "run.db"
    tt.cross(np.sqrt, tt.arange(20), checkpoint=path)
    path.write_bytes(path.read_bytes().replace(np.sqrt(7).tobytes(), np.sqrt(7.1).tobytes()))
    with pytest.raises(ValueError, match=r"run\.db.*damaged"):
        tt.cross(np.sqrt, tt.arange(20), checkpoint=path)


def test_files_that_will_not_do_are_left_alone(tmp_path):
    text, foreign, newer, other = (tmp_path / name for name in ("text", "foreign", "newer", "other"))
    text.write_text("some notes that are no database\n" * 10)
    for path in (newer, other):
        tt.cross(np.sqrt, tt.arange(20), checkpoint=path)
    for path, statement in ((foreign, "CREATE TABLE t (a)"), (newer, "PRAGMA user_version = 2")):
        with closing(sqlite3.connect(path)) as file:
            file.execute(statement)
    for path, cause in ((text, "not a database"), (foreign, "another program"), (newer, "newer"), (other, "int64")):
        content = path.read_bytes()
        with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
            tt.cross(np.sqrt, X, checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(OSError, match="cannot use the checkpoint"):
        tt.cross(np.sqrt, X, checkpoint=tmp_path / "missing" / "run.db")

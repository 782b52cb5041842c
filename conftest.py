import os

# The tests run side by side, and BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import ttarray as tt

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(np=np, tt=tt)


@pytest.fixture(autouse=True)
def _storage(request):
    """Tests run on trains alone. The examples run as a user would run them."""
    dense_below = int(os.environ.get("DB", 0)) if isinstance(request.node, pytest.Function) else 2**18
    with tt.options(fallback="raise", dense_below=dense_below):
        yield

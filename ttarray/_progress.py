"""Progress bars for long loops."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from ._options import current

Step = TypeVar("Step")
#: Work that ends within this many seconds shows nothing.
_PATIENCE = 2.0


def tracked(steps: Iterable[Step], label: str, total: int | None = None) -> Iterator[Step]:
    """The steps of a loop, with a bar once they have taken long, if someone is watching."""
    start, remaining = time.monotonic(), iter(steps)
    is_watched = current().progress and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()))
    for done, step in enumerate(remaining, 1):
        yield step
        if is_watched and time.monotonic() - start > _PATIENCE:
            from tqdm.auto import tqdm

            yield from tqdm(remaining, label, total, leave=False, initial=done)

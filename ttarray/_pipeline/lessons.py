"""What one step of a loop hands on to the next, so that it need not search again.

Lessons pass from operands to results, and are kept nowhere else: a result never hangs on unrelated work before it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from .._train.tensor import Tensor

#: By key: when it was learnt, counted in lessons, and what.
Lessons = Mapping[int, tuple[int, Any]]
_KEPT = 24


def inherited(operands: Sequence[Tensor], own: Lessons | None = None) -> Lessons:
    """The newest of each key."""
    merged = own or {}
    for theirs in (x.origin.lessons for x in operands if x.origin and x.origin.lessons):
        if merged is not theirs:
            newer = {key: lesson for key, lesson in theirs.items() if key not in merged or merged[key][0] < lesson[0]}
            merged = _newest({**merged, **newer}) if merged else theirs
    return merged


def _newest(lessons: Lessons) -> Lessons:
    return lessons if len(lessons) <= _KEPT else dict(sorted(lessons.items(), key=lambda item: item[1][0])[-_KEPT:])


def recalled(lessons: Lessons, key: int) -> Any:
    return lessons[key][1] if key in lessons else None


def taught(lessons: Lessons, key: int, lesson: Any) -> Lessons:
    return _newest({**lessons, key: (1 + max((time for time, _ in lessons.values()), default=0), lesson)})

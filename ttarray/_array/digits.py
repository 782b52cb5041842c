"""Telling a result that has lost its digits from one that is rightly zero.

Both are mostly error. A difference such as ``a - b`` has no more error than its terms had, and is fine. Divided
by a tiny step it is not, whether that happens in the same expression or in a later one.
"""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

from .._errors import STABLE_WAY, warn
from .._options import DEFAULT_RTOL, Options
from .._train.train import Train

#: A result has lost its digits if its relative error is above this, and its operands' was far below.
_GONE = 1e-3
#: For the results that were let pass: the norm of the terms that cancelled, in the train's units.
_cancelled: WeakKeyDictionary[Train, object] = WeakKeyDictionary()


def warn_if_digits_lost(result: Train, operands: Iterable[Train], options: Options) -> None:
    if options.max_rank or result.noise <= _GONE * result.norm or not (operands := list(operands)):
        return
    sizes = [(part, _cancelled.get(part, part.norm)) for part in operands]
    scale = max(result.norm, *(size for part, size in sizes))
    before = max(options.rtol, DEFAULT_RTOL, *(part.noise.over(size or part.noise) for part, size in sizes))
    if result.noise <= scale * max(_GONE, 1e3 * before):
        _cancelled[result] = scale
        return
    share = result.noise.over(result.norm or result.noise)
    warn(f"this result may have lost its digits: its error may reach {share:.1e} of its norm; {STABLE_WAY}")

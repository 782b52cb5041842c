"""Trains that bound a part of an expression where intervals cannot: a small difference, or an unknown function.

Such a bound is as sure as a formed train is: validated on samples, and not proved.
"""

from collections.abc import Callable, Iterator
from copy import copy

import numpy as np

from .._errors import NonFiniteError, TooLargeError, withheld_warnings
from .._expression.nodes import COMPARISONS, SIGNS, Apply, Node
from .._expression.noise import TolerantEvaluator
from .._options import random_generator
from .._progress import OverRation, rationed
from .._train.automata import TooManyStates
from .._train.layout import Layout
from .._train.moving import placed
from .._train.points import Points, nudged, random_index
from .._train.reading import at_index
from .._train.tensor import Tensor
from .._train.window import Window
from .._train.witnesses import witness_index
from .encloser import Encloser, Guide, Step, function_of

Form = Callable[[Node], Tensor]
_MOST_GUIDES, _SAMPLES = 4, 1024
#: Each may take a few seconds to form.
_RATION = 1e8
#: A guide may be off by this many times the most that the samples show.
_MARGIN = 4


def _wanted(steps: list[Step], unknown: set[Node]) -> Iterator[tuple[Node, ...]]:
    """The outermost of the nodes, and of the pairs that are subtracted, whose bounds may be far too wide."""
    reached = {steps[-1].node}
    for node, arguments in reversed(steps):
        if node in reached and node in unknown and node.dtype.char in "dD":
            yield (node,)
            continue
        if node not in reached or not isinstance(node, Apply):
            continue
        function = function_of(node)
        is_signed = all(own.dtype.char in "dDl" for own in arguments[:2])
        may_cancel = len(arguments) > 1 and arguments[0] is not arguments[1] and arguments[0].axes & arguments[1].axes
        is_part = function in (np.real, np.imag) and not node.exact
        if is_signed and may_cancel and (function in COMPARISONS or function in (np.subtract, np.isclose)):
            yield arguments[:2]
        elif node.dtype.char in "dD" and (is_part or (may_cancel and function in SIGNS)):
            yield (node,)
        else:
            reached.update(arguments)


def guide_to(node: Node, layout: Layout, form: Form) -> Guide | None:
    try:
        with withheld_warnings() as warnings, rationed(_RATION):
            tensor = placed(form(node), Window.identity(node.shape), layout)
    except (OverRation, TooLargeError, NonFiniteError, TooManyStates):
        return None
    if warnings:
        return None
    rng, marks = random_generator(), witness_index(tensor)
    index = np.concatenate([random_index(node.shape, _SAMPLES, rng), marks, nudged(marks, node.shape, rng)])
    misfit = float(np.abs(TolerantEvaluator()(node, Points(index)) - at_index(tensor, index)).max())
    return Guide(tensor, _MARGIN * misfit) if misfit < np.inf else None


def guides_for(root: Node, encloser: Encloser, form: Form) -> dict[tuple[Node, ...], Guide]:
    guides = {}
    for key in list(dict.fromkeys(_wanted(encloser.steps(root), encloser.unknown)))[:_MOST_GUIDES]:
        # A node of its own, so that no array is formed behind the user's back.
        node = Apply(np.subtract, key, np.result_type(*(own.dtype for own in key))) if len(key) == 2 else copy(key[0])
        vars(node).pop("_stored", None)
        if guide := guide_to(node, encloser.leaves.layout, form):
            guides[key] = guide
    return guides

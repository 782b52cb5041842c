"""The values of an expression for the user, with a warning if they cannot be trusted."""

import math

import numpy as np

from .._errors import STABLE_WAY, warn
from .._options import random_generator
from .._train.points import Everywhere, Points
from .._train.scaled import root_mean_square, root_of
from .._train.train import Array
from .digits import GONE, TAIL_REMEDY, cancelled_terms, warn_of_lost_digits
from .nodes import Apply, Node, Patchwork, Stored, leaves, stored_tensors
from .noise import Sensitivity, TolerantEvaluator

#: An integer beyond this may be off by one when it is read from a train.
_EXACT_INTEGERS = 2.0**53
#: The noise of a result is found at this many of its entries.
_NOISE_SAMPLES = 256


def read(root: Node, points: Points, *, quiet: bool = False) -> Array:
    """A new array of the values."""
    values = TolerantEvaluator()(root, points)
    if isinstance(root, Stored) and root.window.is_identity and values.flags.c_contiguous:
        result = values
    else:
        result = np.empty(points.shape, root.dtype)
        result[...] = values
    if result.size and not (quiet or root.exact):
        _warn_of_inexact_integers(root, result)
        if _computes_with_noise(root):
            _warn_of_noise(root, points, result)
    return result


def _computes_with_noise(root: Node) -> bool:
    if isinstance(root, Patchwork):
        return any(_computes_with_noise(patch) for _, patch in root.patches)
    return isinstance(root, Apply) and root.is_noisy and not root.options.max_rank


def _warn_of_inexact_integers(root: Node, result: Array) -> None:
    for leaf in leaves(root):
        if isinstance(leaf, Stored) and leaf.dtype.kind in "biu":
            too_big = leaf is root and np.abs(result, dtype=float).max() > _EXACT_INTEGERS
            if (noise := float(leaf.tensor.train.noise)) >= 0.5 or too_big:
                cause = "they exceed 2**53" if too_big else f"their train has an error of {noise:.2g}"
                warn(
                    f"these {leaf.dtype} values are rounded to nearest but may not be exact: {cause}; "
                    "tighten rtol, or convert with astype(float) if approximate values will do"
                )
                return


def _warn_of_noise(root: Node, points: Points, result: Array) -> None:
    """Judge the entries as a train of them would be judged, from a sample and from the largest."""
    sizes, chosen = np.abs(result).ravel(), np.arange(min(result.size, _NOISE_SAMPLES))
    weights = np.full(len(chosen), 1 / len(chosen))
    if result.size > _NOISE_SAMPLES:
        chosen = np.append(random_generator().integers(result.size, size=_NOISE_SAMPLES), np.argmax(sizes))
        weights = np.append(weights, 1 / result.size)
    if isinstance(points, Everywhere):
        index = np.array(np.unravel_index(chosen, result.shape or 1)).T[:, : result.ndim]
    else:
        index = points.index[chosen]
    noises = Sensitivity(root).with_noise(Points(index))[1]
    noise = root_mean_square(noises * np.sqrt(weights * len(weights)))
    norm = root_mean_square(np.nan_to_num(sizes[chosen], nan=0.0, posinf=0.0) * np.sqrt(weights * len(weights)))
    if noise <= GONE * norm:
        return
    # As if an array of the largest operand's size were all like these entries.
    operands = stored_tensors(root)
    size = max(math.prod(operand.shape) for operand in operands)
    full_norm, full_noise = (root_of(size) * part for part in (norm, min(noise, np.finfo(float).max)))
    if cancelled_terms(full_norm, full_noise, size, operands, root.options.rtol) is None:
        is_difference = any(isinstance(node, Apply) and node.function is np.subtract for node in root.walk())
        warn_of_lost_digits(noise / (norm or 1), STABLE_WAY if is_difference else TAIL_REMEDY)

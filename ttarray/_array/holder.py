"""The mutable part of an array: which immutable expression it stands for now."""

from threading import RLock
from typing import Any, Self

from .._expression.nodes import Node
from .._expression.views import overwritten
from .._train.window import Run, Window
from .recording import bounded, dense_node, windowed


class Holder:
    """Owns an expression, or is a view: a window onto the holder that does."""

    __slots__ = ("__weakref__", "_base", "_lock", "_own", "_seen", "_window")

    _own: Node
    #: An owner's, held while it is written to: a write replaces the whole expression, and would undo another thread's.
    _lock: RLock
    _base: "Holder | None"
    _window: Window
    #: For a view: the base's expression when it was last looked at, and the view of that.
    _seen: tuple[Node, Node] | None

    @classmethod
    def _of(cls, node: Node) -> Self:
        array = object.__new__(cls)
        array._own, array._base, array._lock = node, None, RLock()
        return array

    def _view(self, window: Window) -> Self:
        view = object.__new__(type(self))
        view._base, view._window = self._root(window)
        view._seen = None
        return view

    def _root(self, window: Window) -> tuple["Holder", Window]:
        """The owner of the data, and a window onto this array as one onto the owner."""
        return (self, window) if self._base is None else (self._base, window.after(self._window))

    def _footprint(self) -> tuple["Holder", list[Run]]:
        """The owner of the data, and the indices along each of its axes that this array shows."""
        owner, window = self._root(Window.identity(self._node.shape))
        runs = {axis: Run(index, 1, 1) for axis, index in window.fixed}
        runs |= {link.axis: link.source for link in window.links if link.axis is not None}
        return owner, [runs[axis] for axis in sorted(runs)]

    @property
    def _node(self) -> Node:
        if self._base is None:
            if (own := self._own).formed is None:
                return own
            settled = own.settled()
            if self._own is own:  # no call comes between this test and the store, so no other thread does
                self._own = settled
            return settled
        seen, base = self._seen, self._base._node
        if seen is None or seen[0] is not base:
            node = windowed(base, self._window)  # which may form the base
            seen = self._seen = base.settled(), node
        return seen[1].settled()

    def _assign(self, value: Node, window: Window | None = None) -> None:
        """Write a node of the right shape and dtype to the whole array, or through a window onto it."""
        if self._base is None and window is None:
            with self._lock:
                self._own = value
            return
        owner, window = self._root(window or Window.identity(self._window.shape))
        if window.size:
            with owner._lock:
                owner._own = bounded(overwritten(owner._node, window, value))


def node_of(value: Any) -> Node:
    """The expression that any operand stands for."""
    return value._node if isinstance(value, Holder) else dense_node(value)

"""What a question is put to, and what is said if it cannot be decided."""

from contextlib import suppress

from .._errors import NonFiniteError, TooLargeError, count_text, warn
from .._expression.nodes import Node
from .._pipeline.forming import form


def subject(root: Node) -> Node:
    """A formula knows its values better than its train does. Floats from trains are known only to their noise.

    So those are formed first, which also makes the answer the same whether or not something else has formed them.
    """
    if root.is_noisy:
        with suppress(NonFiniteError, TooLargeError):
            form(root)
    return root.settled()


def warn_of_estimate(what: str, known: str, undecided: int) -> None:
    warn(
        f"{what} is an estimate: {known}. No bound decides {count_text(undecided)} of the entries, which are too "
        "many to read; raise dense_limit to that number to read them, or use a coarser grid or a slice"
    )

"""The layers that circuits are made of."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._options import using
from .._train.train import Array
from ..linalg import expm_multiply
from ..operators import TTOperator
from ._hamiltonian import Hamiltonian, as_operator
from ._register import Register, apply_phases, work_of
from ._sites import Sites, are_hermitian, state_of, train_of

#: The largest dimension of the sites of one term, for it to be exponentiated as a dense gate.
_GATE_LIMIT = 256


class Layer:
    #: How many parameters it takes, and what it adds to the `work` of a register.
    size, work = 0, 0.0

    def act(self, register: Register, parameters: Array) -> None:
        raise NotImplementedError


class Gates(Layer):
    """One unitary matrix, on each set of sites in turn."""

    def __init__(self, places: Sequence[Sites], matrix: Array) -> None:
        self.places, self.matrix, self.work = places, matrix, sum(map(work_of, places))

    def act(self, register: Register, parameters: Array) -> None:
        for sites in self.places:
            register.gate(sites, self.matrix)


class String(Layer):
    """A unitary that is given by its operator cores."""

    def __init__(self, sites: Sites, cores: Sequence[Array]) -> None:
        self.sites, self.cores, self.work = sites, cores, work_of(sites)

    def act(self, register: Register, parameters: Array) -> None:
        register.string(self.sites, self.cores)


class Phase(Layer):
    def __init__(self, angle: float) -> None:
        self.factor = complex(math.cos(angle), math.sin(angle))

    def act(self, register: Register, parameters: Array) -> None:
        register.scale(self.factor)


class Rotations(Layer):
    """exp(-iθ·generator) on each set of sites in turn, with a θ for each or one for all."""

    def __init__(self, places: Sequence[Sites], generator: Array, shared: bool) -> None:
        self.places, self.size, self.work = places, 1 if shared else len(places), sum(map(work_of, places))
        self.levels, self.basis = np.linalg.eigh(generator)
        self.is_real = not generator.real.any()

    def act(self, register: Register, parameters: Array) -> None:
        gates = (self.basis * np.exp(-1j * parameters[:, None, None] * self.levels)) @ self.basis.conj().T
        gates = gates.real.copy() if self.is_real else gates
        for k, sites in enumerate(self.places):
            register.gate(sites, gates[k % self.size])


class Commuting(Layer):
    """exp(-iθH), exactly, for terms that commute. The diagonal pairs that start at one site take one pass."""

    size = 1

    def __init__(self, blocks: dict[Sites, Array], dims: Sequence[int]) -> None:
        self.pairs: dict[int, dict[int, Array]] = defaultdict(dict)
        self.others = []
        for sites, block in sorted(blocks.items()):
            if len(sites) == 2 and _is_diagonal(block):
                self.pairs[sites[0]][sites[1]] = block.diagonal().real.reshape(dims[sites[0]], -1)
            else:
                self.others.append(Rotations([sites], block, True))
        self.work = sum(layer.work for layer in self.others) + sum(work_of((i, max(j))) for i, j in self.pairs.items())

    def act(self, register: Register, parameters: Array) -> None:
        for site in self.pairs if 2 * register.centre < len(register.dims) else reversed(self.pairs):
            tables = {other: np.exp(-1j * parameters[0] * energy) for other, energy in self.pairs[site].items()}
            apply_phases(register, site, tables)
        for layer in self.others:
            layer.act(register, parameters)


class Whole(Layer):
    """Any function of the whole state and the parameters."""

    work = 1.0

    def __init__(self, function: Callable[..., Any], size: int) -> None:
        self.function, self.size = function, size

    def act(self, register: Register, parameters: Array) -> None:
        with using(register.options.changed(rtol=register.rtol)):
            psi = self.function(state_of(register.train()), *parameters.tolist())
            register.load(train_of(psi, register.dims))


def _is_diagonal(matrix: Array) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def _commuting_blocks(H: Hamiltonian) -> dict[Sites, Array] | None:
    """The terms as small Hermitian matrices, if each is diagonal or has its sites to itself."""
    supports = H._supports()
    if any(math.prod(H.dims[site] for site in sites) > _GATE_LIMIT for sites in supports):
        return None
    blocks, users = H._blocks(), Counter(site for sites in supports for site in sites)
    plain = (_is_diagonal(block) or all(users[site] == 1 for site in sites) for sites, block in blocks.items())
    return blocks if all(plain) and are_hermitian(blocks.values()) else None


def evolution(H: Hamiltonian | TTOperator) -> Layer:
    """exp(-iθH): by gates if the terms plainly commute, else by Krylov steps."""
    if isinstance(H, Hamiltonian) and (blocks := _commuting_blocks(H)) is not None:
        return Commuting(blocks, H.dims)
    A = as_operator(H)
    return Whole(partial(_evolved, A), 1)


def _evolved(A: TTOperator, psi: Any, angle: float) -> Any:
    return expm_multiply(-1j * angle * A, psi)

"""What the ranks do together: fail, agree, and combine values that belong to the same key."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from .._arrays import Ints
from ..errors import BSFilterError, SettingsError
from ..fem.topology import scrambled


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """A block without messages. If it raises on any rank, it does on all, so none waits for another."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if first < comm.size:
        is_ours = isinstance(failure, BSFilterError)
        kind, text = comm.bcast((type(failure), str(failure)) if is_ours else (BSFilterError, repr(failure)), first)
        raise kind(f"On rank {first}: {text}") from failure


def agreed(comm: Any, name: str, value: Any) -> Any:
    """The one value that the ranks have. None stands for no opinion."""
    known = [(rank, each) for rank, each in enumerate(comm.allgather(value)) if each is not None]
    for rank, other in known:
        if other != known[0][1]:
            raise SettingsError(
                f"{name} is {known[0][1]} on rank {known[0][0]}, but {other} on rank {rank}. Pass the same."
            )
    return known[0][1] if known else None


def total(comm: Any, value: float) -> float:
    """The sum over the ranks, with the same digits on all."""
    return float(np.sum(comm.allgather(value)))


class Meeting:
    """Combines the values that the ranks have for the same keys.

    Each key has a home rank, where its values meet. No rank gets more than about its own share.
    """

    def __init__(self, comm: Any, keys: Ints) -> None:
        self._comm = comm
        homes = (scrambled(keys) % np.uint64(comm.size)).astype(np.int32)
        self._order = np.argsort(homes, kind="stable")
        self._sent = np.bincount(homes, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        arrived = self._exchanged(keys[self._order], self._sent, self._received)
        self._by_key = np.argsort(arrived, kind="stable")
        is_first = np.append(True, np.diff(arrived[self._by_key]) != 0)[: len(arrived)]
        self._starts, self._groups = np.flatnonzero(is_first), np.empty(len(arrived), int)
        self._groups[self._by_key] = np.cumsum(is_first) - 1

    def _exchanged(self, values: np.ndarray, sent: Ints, received: Ints) -> np.ndarray:
        result, width = np.empty((received.sum(), *values.shape[1:]), values.dtype), int(np.prod(values.shape[1:]))
        self._comm.Alltoallv([np.ascontiguousarray(values), sent * width], [result, received * width])
        return result

    def reduced(self, combine: np.ufunc, values: np.ndarray) -> np.ndarray:
        """For each of this rank's keys, the combination of all values that any rank has for it."""
        arrived = self._exchanged(values[self._order], self._sent, self._received)
        combined = arrived
        if len(arrived):
            combined = combine.reduceat(arrived[self._by_key], self._starts, dtype=values.dtype)
        result = np.empty_like(values)
        result[self._order] = self._exchanged(combined[self._groups], self._received, self._sent)
        return result

    def counts(self) -> Ints:
        """How often each of this rank's keys occurs on all ranks."""
        return self.reduced(np.add, np.ones(len(self._order), np.int32))

    def chosen(self) -> np.ndarray:
        """True at one place of each key among all ranks, and about equally often on each."""
        places = np.arange(len(self._order), dtype=np.int64) * self._comm.size + self._comm.rank
        tickets = scrambled(places)  # a one-to-one map, so no two are equal
        return self.reduced(np.minimum, tickets) == tickets


class Common:
    """A `Meeting` for nodal fields. Only the nodes that occur more than once send anything."""

    def __init__(self, comm: Any, keys: Ints) -> None:
        self.nodes = np.flatnonzero(Meeting(comm, keys).counts() > 1)
        self._meeting = Meeting(comm, keys[self.nodes])
        self.is_own = np.ones(len(keys), bool)
        self.is_own[self.nodes] = self._meeting.chosen()

    def reduced(self, combine: np.ufunc, values: np.ndarray) -> np.ndarray:
        result = values.copy()
        result[self.nodes] = self._meeting.reduced(combine, values[self.nodes])
        return result

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """From the nodes that this rank owns to all that it has."""
        result = np.zeros((len(self.is_own), *owned.shape[1:]), owned.dtype)
        result[self.is_own] = owned
        return self.reduced(np.add, result)

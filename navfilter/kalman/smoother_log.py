"""A record on disk of all that an estimator did, and the smoother that reads it backwards."""

import copy
from collections.abc import Iterator
from typing import IO, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from orbcore.arrays import Floats

_LENGTH_BYTES = 8


class _Record(msgspec.Struct, array_like=True):
    previous: int  # Where the record before it starts.
    operation: str
    arrays: list[tuple[str, tuple[int, ...], bytes]]
    note: bytes


class SmootherLog:
    """Each record points to the one before, so a copy of a filter forks the tape without copying it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._head = -1

    def fork(self) -> Self:
        return copy.copy(self)

    def __deepcopy__(self, _memo: object) -> Self:
        return self.fork()

    def record(self, operation: str, *arrays: NDArray[np.generic], note: bytes = b"") -> None:
        packed = [(array.dtype.str, array.shape, array.tobytes()) for array in arrays]
        body = msgspec.msgpack.encode(_Record(self._head, operation, packed, note))
        self._head = self._file.seek(0, 2)
        self._file.write(len(body).to_bytes(_LENGTH_BYTES, "little") + body)

    def mark(self, jacobian: Floats, covariance: Floats, note: bytes) -> None:
        """Ask the smoother for these linear functions of the present errors."""
        self.record("mark", jacobian @ covariance, note=note)

    def smooth(self, states: int) -> Iterator[tuple[bytes, Floats, Floats]]:
        """For each mark from last to first: its note, its correction, and what its covariance loses.

        This is the modified Bryson-Frazier smoother. It gives what Rauch-Tung-Striebel would, but inverts
        no covariance, so states that are fixed or fully correlated do no harm.
        """
        adjoint, information = np.zeros(states), np.zeros((states, states))
        for operation, arrays, note in self._backwards():
            if operation == "mark":
                (cross,) = arrays
                yield note, cross @ adjoint, cross @ information @ cross.T
            elif operation == "propagate":
                start, transition = arrays
                span = slice(int(start), int(start) + len(transition))
                adjoint[span] = adjoint[span] @ transition
                information[span] = transition.T @ information[span]
                information[:, span] = information[:, span] @ transition
            elif operation == "update":
                jacobian, gain, white, sign = arrays
                signed = sign * jacobian
                adjoint += (white - gain @ adjoint) @ signed
                information -= signed.T @ (gain @ information)
                information -= (information @ gain.T - jacobian.T) @ signed
            else:
                change = _change_of_state(operation, arrays, len(adjoint))
                adjoint, information = adjoint @ change, change.T @ information @ change

    def _backwards(self) -> Iterator[tuple[str, list[Floats], bytes]]:
        at = self._head
        while at >= 0:
            self._file.seek(at)
            length = int.from_bytes(self._file.read(_LENGTH_BYTES), "little")
            record = msgspec.msgpack.decode(self._file.read(length), type=_Record)
            arrays = [np.frombuffer(data, dtype).reshape(shape) for dtype, shape, data in record.arrays]
            yield record.operation, arrays, record.note
            at = record.previous


def _change_of_state(operation: str, arrays: list[Floats], states_after: int) -> Floats:
    """The matrix that took the errors before an add, remove or shear to those after it."""
    if operation == "add":
        return np.vstack([np.eye(arrays[0].shape[1]), arrays[0]])
    if operation == "remove":
        return np.eye(len(arrays[0]))[arrays[0].astype(bool)]
    rows, jacobian = arrays
    change = np.eye(states_after)
    change[rows.astype(int)] += jacobian
    return change

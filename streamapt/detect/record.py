"""Records with named fields, which are all the state that kernels have."""

from collections.abc import Iterator
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Protocol,
    TypeVar,
    get_args,
    get_origin,
    overload,
)

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Shorts = NDArray[np.uint16]
Bytes = NDArray[np.uint8]
_WORDS = {float: "<f8", int: "<i8", bool: "<i8", np.uint16: "<u2"}


if TYPE_CHECKING:  # NumPy's own attributes, such as `size`, would pass for fields.
    _Element = object
else:
    _Element = np.void


class Record(_Element):
    """One element of a structured array, whose fields are declared as in a dataclass.

    Kernels and Python both reach the fields as attributes, so mypy can check them. A field is a
    float, an int, a bool, another record, or an array that is annotated with its shape.

    >>> from streamapt.model.likelihood import Floats
    >>> class Tally(Record):
    ...     n: int
    ...     sums: Annotated[Floats, 3]
    >>> tally = empty(Tally, 1)[0]
    >>> tally.n += 2
    >>> tally.n, tally.sums.shape
    (2, (3,))
    """

    layout: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        fields = cls.__annotations__
        stored = [(name, *_stored_as(kind)) for name, kind in fields.items()]
        cls.layout = np.dtype((cls, stored))
        for name, kind in fields.items():
            setattr(cls, name, _attribute(name, kind))


R = TypeVar("R", bound=Record)
R_co = TypeVar("R_co", covariant=True)


class Records(Protocol[R_co]):
    """An array of records. A field's name gives that field of them all."""

    nbytes: int

    @overload
    def __getitem__(self, at: int | tuple[int, int]) -> R_co: ...
    @overload
    def __getitem__(self, at: str | slice) -> Any: ...
    def __setitem__(self, at: int | str | slice, value: Any) -> None: ...
    def __iter__(self) -> Iterator[R_co]: ...
    def __len__(self) -> int: ...
    def item(self, at: int) -> tuple[Any, ...]: ...
    def view(self, kind: Any) -> np.ndarray: ...


def empty(kind: type[R], n: int) -> Records[R]:
    """An array of records that are all zeros."""
    records: Any = np.zeros(n, kind.layout)
    return records


def _stored_as(kind: Any) -> tuple[Any, ...]:
    if get_origin(kind) is not Annotated:
        return (_WORDS.get(kind) or kind.layout,)
    array, *shape = get_args(kind)
    element = get_args(array)[-1]
    if get_origin(array) is Records:
        return element.layout, tuple(shape)
    return np.dtype(get_args(element)[0]).newbyteorder("<"), tuple(shape)


def _attribute(name: str, kind: Any) -> property:
    def get(record: Any) -> Any:
        return kind(record[name]) if kind in _WORDS else record[name]

    return property(get, lambda record, value: record.__setitem__(name, value))

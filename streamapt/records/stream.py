"""What every reader works on, and what it hands back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from streamapt.records.record import EmptyInput, InputError, Record, RecordError

if TYPE_CHECKING:  # It brings NumPy, which `--help` should not wait for.
    from streamapt.records.block import Block

T = TypeVar("T")
U = TypeVar("U")

# Enough to see a file's conventions, and few enough to cost nothing.
SAMPLE_ROWS = 1000

# An item with the number of its line, or the reason why that line has none.
Numbered = tuple[int, T | RecordError]
# Takes the number of a line and whole lines from there on, and gives their records if plain.
BlockReader = Callable[[int, str], "Block | None"]


@dataclass(frozen=True)
class Stream(Generic[T]):
    """Items to be read once, with a look at them beforehand.

    Attributes:
        items: Everything, the sample included.
        sample: The first items.
        ahead: Reads as far as is possible without using `items` up: all of a file, but only
            the sample of a pipe.
        whole: Whether `ahead` reaches the end.
        read_block: For the records of delimited text, a way to read lines in place of `items`.
    """

    items: Iterator[Numbered[T]]
    sample: list[Numbered[T]]
    ahead: Callable[[], Iterator[Numbered[T]]]
    whole: bool
    read_block: BlockReader | None = None

    @classmethod
    def repeatable(cls, read: Callable[[], Iterator[Numbered[T]]]) -> "Stream[T]":
        """The stream of something that can be read again and again."""
        return cls(read(), list(islice(read(), SAMPLE_ROWS)), read, True)

    def through(
        self, step: Callable[[Iterator[Numbered[T]]], Iterator[Numbered[U]]]
    ) -> "Stream[U]":
        """This stream as a generator function transforms it."""
        sample = list(step(iter(self.sample)))
        return Stream(step(self.items), sample, lambda: step(self.ahead()), self.whole)

    def map(self, convert: Callable[[T], U]) -> "Stream[U]":
        """Each item converted; a `RecordError` takes the place of the item that raised it."""

        def step(items: Iterator[Numbered[T]]) -> Iterator[Numbered[U]]:
            for line, item in items:
                try:
                    result = item if isinstance(item, RecordError) else convert(item)
                except RecordError as error:
                    result = error
                yield line, result

        return self.through(step)


def good(items: Iterable[Numbered[T]]) -> Iterator[T]:
    """The items without their numbers and without the errors."""
    return (item for _, item in items if not isinstance(item, RecordError))


def require_rows(sample: Sequence[Numbered[Any]], unit: str) -> None:
    """Where not one of the first rows can be read, the fault is not in the rows."""
    if not sample:
        raise EmptyInput("there are no rows of data")
    if all(isinstance(item, RecordError) for _, item in sample):
        line, error = sample[0]
        raise InputError(f"none of the first rows can be read; {unit} {line}: {error}")


@dataclass
class Layout:
    """How the input was understood, for the summary.

    Attributes:
        format: The name of the format, if it is one that names its own series.
        unit: What the numbers of the rows count.
        features: The features, categorical ones included, as far as the sample shows them.
        left_out: For each field not watched, the reason.
        one_value: Whether each record has a single feature, which its key names.
        timezone: The zone that the input states for its times.
        notes: Decisions and doubts that the user should hear of.
    """

    format: str | None = None
    unit: str = "line"
    time: str | None = None
    keys: list[str] = field(default_factory=list)
    features: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    one_value: bool = False
    timezone: str | None = None
    notes: list[str] = field(default_factory=list)


Reading = tuple[Stream[Record], Layout]

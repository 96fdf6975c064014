"""How records turn into plain data and back, by a table that gives each field its saved name."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, TypeAlias

#: Dicts, lists, text, numbers, None and NumPy arrays, as a file holds them.
Plain: TypeAlias = Any


@dataclass(frozen=True)
class Shape:
    """A pair of conversions, to plain data and back. None stays None."""

    to_plain: Callable[[Plain], Plain]
    from_plain: Callable[[Plain], Plain]

    def write(self, value: object) -> Plain:
        return None if value is None else self.to_plain(value)

    def read(self, plain: Plain) -> Plain:
        return None if plain is None else self.from_plain(plain)


AS_IT_IS = Shape(lambda value: value, lambda plain: plain)


def many(item: Shape = AS_IT_IS) -> Shape:
    """A tuple, saved as a list."""
    return Shape(
        lambda items: list(map(item.write, items)), lambda plain: tuple(map(item.read, plain))
    )


def keyed(item: Shape) -> Shape:
    """A dict whose values have the shape `item`."""
    return Shape(
        lambda items: {key: item.write(value) for key, value in items.items()},
        lambda plain: {key: item.read(value) for key, value in plain.items()},
    )


def record(build: Callable[..., object], /, **saved: str | tuple[str, Shape]) -> Shape:
    """`saved` maps each saved name to its attribute. A name that a file lacks takes its default."""
    fields = {
        name: (field, AS_IT_IS) if isinstance(field, str) else field
        for name, field in saved.items()
    }

    def to_plain(value: object) -> Plain:
        return {name: shape.write(attrgetter(key)(value)) for name, (key, shape) in fields.items()}

    def from_plain(plain: Plain) -> object:
        attributes = {
            key: shape.read(plain[name]) for name, (key, shape) in fields.items() if name in plain
        }
        return build(**attributes)

    return Shape(to_plain, from_plain)

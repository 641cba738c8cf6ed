"""State that belongs to each row of the system, to each column, or to the whole.

A module declares its state as a class. The same attributes then read the live table and a saved
copy of it:

>>> class Visits(RowTable, name="visits"):
...     count = Field(0)
>>> visits = Visits(2)
>>> visits.count[1] += 5
>>> Visits.saved(visits.export()).count.tolist()
[0, 5]
"""

from typing import Any, ClassVar, Generic, Self, TypeVar, cast, overload

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Records

Arrays = dict[str, Records]  # exported tables, by "table.field"
Array = TypeVar("Array")


class Field(Generic[Array]):
    """Declared by its starting value, which also gives its type. It reads as an array."""

    @overload
    def __init__(self: "Field[Bools]", start: bool) -> None: ...
    @overload
    def __init__(self: "Field[Ints]", start: int | np.integer[Any] | Ints) -> None: ...
    @overload
    def __init__(self: "Field[Floats]", start: float | np.floating[Any] | Records) -> None: ...
    def __init__(self, start: Any) -> None:
        self.start = np.asarray(start)

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, table: "Table", _: type) -> Array:
        # Making the view is slow beside reading one value, so later reads find it on the table.
        view = table.__dict__[self._name] = table.data[self._name]
        return cast(Array, view)


class Table:
    """A growable array of records, which kernels take as `data`.

    One record's fields lie side by side, so a sample touches few cache lines. The names of the
    table and its fields are those in the saved state, so they must not change.
    """

    data: Records
    _scope: ClassVar[str] = ""
    _prefix: ClassVar[str]
    _blank: ClassVar[Records]

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is None:  # a base for other tables
            return
        members = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        starts = {key: member.start for key, member in members if isinstance(member, Field)}
        layout = [(key, start.dtype, start.shape) for key, start in starts.items()]
        cls._prefix, cls._blank = name + cls._scope, np.zeros((), np.dtype(layout, align=True))
        for key, start in starts.items():
            cls._blank[key] = start

    def __init__(self, size: int) -> None:
        self._store = np.zeros(0, self._blank.dtype)
        self._show(self._store)
        self.grow(size)

    @classmethod
    def saved(cls, arrays: Arrays) -> Self:
        """The table within an exported system, for reading its fields."""
        table = cls(0)
        table._show(cast(Records, {field: arrays[key] for field, key in cls._keys().items()}))
        return table

    def at(self, positions: Ints) -> Self:
        """A copy of some of the records."""
        table = object.__new__(type(self))
        table._show(self.data.take(positions))  # indexing would copy field by field
        return table

    def grow(self, size: int) -> None:
        if size == len(self.data):
            return
        self._store = with_room(self._store, size)
        self._store[len(self.data) : size] = self._blank
        self._show(self._store[:size])

    def blank(self, positions: int | Ints) -> None:
        self.data[positions] = self._blank

    def keep(self, kept: Bools) -> None:
        """In place, and only from the first that goes: routes are often dropped one by one."""
        if kept.all():
            return
        first, size = int(kept.argmin()), int(np.count_nonzero(kept))
        records = self.data.view((np.void, self.data.itemsize))  # or numpy copies field by field
        records[first:size] = records[first:].compress(kept[first:])
        if size < len(self._store) // 2:
            self._store = self._store[:size].copy()
        self._show(self._store[:size])

    def export(self) -> Arrays:
        return {key: self.data[field].copy() for field, key in self._keys().items()}

    def load(self, arrays: Arrays) -> None:
        """Take the saved fields; one that the saved state lacks keeps its starting value."""
        for field, key in self._keys().items():
            if key in arrays:
                self.data[field] = arrays[key]

    def _show(self, data: Records) -> None:
        """The only way to replace `data`, since the fields keep views of it."""
        self.data = data
        for field in self._blank.dtype.names or ():
            self.__dict__.pop(field, None)

    @classmethod
    def _keys(cls) -> dict[str, str]:
        return {field: f"{cls._prefix}.{field}" for field in cls._blank.dtype.names or ()}


class RowTable(Table):
    """A record for each route."""

    _scope = ".row"


class ColumnTable(Table):
    """A record for each link."""

    _scope = ".column"


class Scalars(Table):
    """One record for the whole network."""


class ListTable(Table):
    """As many records as its owner needs."""

    def load(self, arrays: Arrays) -> None:
        self.grow(max(len(arrays.get(key, self.data)) for key in self._keys().values()))
        super().load(arrays)


def with_room(array: Records, size: int) -> Records:
    """The array, or a longer copy with room to spare, so that growing is cheap on average."""
    if size <= len(array):
        return array
    larger = np.zeros(max(size, len(array) * 3 // 2), array.dtype)
    larger[: len(array)] = array
    return larger

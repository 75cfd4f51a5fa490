"""The base of the model's immutable classes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform


class _DataclassAttribute:
    """What `dataclasses.replace` and `asdict` look for on a class, made when one of them first does."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type["Frozen"]) -> Any:
        from dataclasses import make_dataclass

        if owner is Frozen:
            raise AttributeError(self._name)
        value = getattr(make_dataclass(owner.__name__, owner._field_names), self._name)
        setattr(owner, self._name, value)
        return value


@dataclass_transform(eq_default=False)
class Frozen:
    """A subclass is a frozen dataclass. It compares by identity, or with `eq` by value.

    `dataclasses` itself compiles methods for each class, which would be a quarter of the time to import the
    package. A default that is a dict is copied for each instance.
    """

    _field_names: ClassVar[tuple[str, ...]] = ()
    __dataclass_fields__: ClassVar[Any] = _DataclassAttribute()
    __dataclass_params__: ClassVar[Any] = _DataclassAttribute()

    def __init_subclass__(cls, eq: bool = False) -> None:
        super().__init_subclass__()
        cls._field_names = tuple(cls.__annotations__)
        if eq:
            cls.__eq__ = lambda self, other: type(other) is type(self) and vars(self) == vars(other)  # type: ignore[method-assign]
            cls.__hash__ = None  # type: ignore[assignment]

    def __init__(self, *values: Any, **named: Any) -> None:
        kind, fields = type(self), self.__dict__
        fields.update(zip(self._field_names, values, strict=False))
        for name in self._field_names[len(values) :]:
            if name in named:
                fields[name] = named.pop(name)
            elif hasattr(kind, name):
                default = getattr(kind, name)
                fields[name] = dict(default) if isinstance(default, dict) else default
        if named or len(fields) < max(len(values), len(self._field_names)):
            raise TypeError(f"{kind.__name__} takes the fields {', '.join(self._field_names)}, once each")

    def __setattr__(self, name: str, value: Any) -> None:
        from dataclasses import FrozenInstanceError

        raise FrozenInstanceError(f"cannot change the field {name!r}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in self._field_names)
        return f"{type(self).__name__}({fields})"


class Deferrable(Frozen):
    """It is a class apart because `__getattr__` slows the reading of every field."""

    @classmethod
    def deferred(cls, others: Callable[[], dict[str, Any]], **named: Any) -> Self:
        """An instance whose other fields, which have no defaults, are made when one is first read."""
        instance = cls.__new__(cls)
        instance.__dict__.update(named, _others=others)
        return instance

    def _complete(self) -> dict[str, Any]:
        if others := self.__dict__.get("_others"):
            for name, value in others().items():
                self.__dict__.setdefault(name, value)  # another thread may have been quicker
            self.__dict__.pop("_others", None)
        return self.__dict__

    def __getstate__(self) -> dict[str, Any]:
        return self._complete()

    if not TYPE_CHECKING:  # which would then accept any attribute

        def __getattr__(self, name: str) -> Any:
            if name in self._field_names and name in self._complete():
                return self.__dict__[name]
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

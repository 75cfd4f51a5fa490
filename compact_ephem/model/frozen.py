"""Immutability for the model's dataclasses."""

from dataclasses import FrozenInstanceError
from typing import Any


class Frozen:
    """What `dataclass(frozen=True)` gives, written once: it would compile these methods anew for each
    class, which would be a fifth of the time to import the package.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete field {name!r}")

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"
        )

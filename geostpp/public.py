"""Which members of an object are promised to users, and which serve only the rest of the library."""

from typing import ClassVar


class Public:
    """The base of models and results, whose instances reach users.

    A name with no leading underscore may be used anywhere in geostpp, and may change. It is promised to
    users, for good, only once a class lists it in ``_public``. Tab completion offers only those.
    """

    _public: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def public_members(cls) -> set[str]:
        """Return the members that this class and its bases promise."""
        return {name for each in cls.__mro__ for name in vars(each).get("_public", ())}

    def __dir__(self) -> list[str]:
        return [*self.public_members(), *(name for name in super().__dir__() if name.startswith("_"))]

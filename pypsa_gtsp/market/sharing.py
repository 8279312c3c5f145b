"""A cache that several views of one network have in common."""

from collections.abc import Callable
from typing import Any


def shared_property(find: Callable[[Any], Any]) -> Any:
    """Like `cached_property`, but kept in the dict `shared`, which an object hands to the views it makes."""

    def get(self: Any) -> Any:
        if find.__name__ not in self.shared:
            self.shared[find.__name__] = find(self)
        return self.shared[find.__name__]

    return property(get, doc=find.__doc__)

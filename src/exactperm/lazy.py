"""Attributes that are worked out on first use."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """That of `functools`, without the lock that it has on Python 3.11.

        The lock is shared by all instances, so one slow value would hold up other threads' calls,
        and a process forked meanwhile would wait for it for ever.
        """

        def __init__(self, compute):
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self._compute.__name__, self._compute(instance))

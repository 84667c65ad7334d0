"""Room on the stack for deeply nested models, whose parts and formulas are walked by recursion."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from pdmpdsl.errors import LimitError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_DEEPEST_CALLS = 10_000
_LOCK = threading.Lock()
# The limit belongs to the whole process, so only the last call to end may put the first one's finding back.
_limits_found: list[int] = []


def deeply(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Raise Python's recursion limit while the function runs."""

    @wraps(function)
    def with_room(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with _LOCK:
            _limits_found.append(sys.getrecursionlimit())
            sys.setrecursionlimit(max(_limits_found[-1], _DEEPEST_CALLS))
        try:
            return function(*args, **keywords)
        except RecursionError:
            raise LimitError(
                "the model nests its blocks or formulas about a thousand deep, which is too deep. "
                "Put parts side by side in one list, and add long sums with sum()."
            ) from None
        finally:
            with _LOCK:
                found = _limits_found.pop()
                if not _limits_found:
                    sys.setrecursionlimit(found)

    return with_room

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
_BYTES_PER_CALL = 700
"""The most machine stack that a level of recursion was seen to take. Running out of it ends the process."""
_SMALL_STACK = 2_000_000
"""That of Windows, and of a thread where no limit is set."""
_LOCK = threading.Lock()
# The limit belongs to the whole process, so only the last call to end may put the first one's finding back.
_limits_found: list[int] = []


def _calls_that_fit() -> int:
    size = _SMALL_STACK
    if sys.platform != "win32":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_STACK)[0]
        size = size if limit == resource.RLIM_INFINITY else limit
    if threading.current_thread() is not threading.main_thread():
        chosen = threading.stack_size()
        threading.stack_size(chosen)  # reading it also clears it
        size = chosen or size
    return min(size // _BYTES_PER_CALL, _DEEPEST_CALLS)


def too_deep() -> LimitError:
    return LimitError(
        "the model nests its blocks or formulas too deeply: the limit is a few hundred to about a thousand levels, "
        "by the size of the stack. Put parts side by side in one list, and add long sums with sum()."
    )


def deeply(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Raise Python's recursion limit while the function runs, as far as the machine's stack allows."""

    @wraps(function)
    def with_room(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with _LOCK:
            _limits_found.append(sys.getrecursionlimit())
            sys.setrecursionlimit(max(_limits_found[-1], _calls_that_fit()))
        try:
            return function(*args, **keywords)
        except RecursionError:
            raise too_deep() from None
        finally:
            with _LOCK:
                found = _limits_found.pop()
                if not _limits_found:
                    sys.setrecursionlimit(found)

    return with_room

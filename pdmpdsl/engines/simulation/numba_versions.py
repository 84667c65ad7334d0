"""The versions of numba that the kernels have been run on. They use parts of it that it does not promise to keep."""

from __future__ import annotations

import re

from pdmpdsl.errors import UnsupportedModelError

TESTED = (0, 62), (0, 68)


def numba_version() -> tuple[int, ...]:
    import numba

    return tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))


def is_tested() -> bool:
    return numba_version() in TESTED


def untested_error(failure: object) -> UnsupportedModelError:
    import numba

    major, minor = TESTED[-1]
    return UnsupportedModelError(
        f"the simulator has not been tested with numba {numba.__version__}, and could not be compiled with it "
        f'({failure}). Install one that it knows, with pip install "numba=={major}.{minor}.*", or use FiniteVolume().'
    )

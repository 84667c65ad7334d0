"""From --method, --histories, --seed and --scheduler to the methods that run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pdmpdsl.cli.values import make_method, parse_method
from pdmpdsl.errors import ArgumentError

_CONNECT_SECONDS = 10


def simulation_keywords(histories: float | None, seed: int | None, executor: Any = None) -> dict[str, Any]:
    whole = int(histories) if histories is not None and histories.is_integer() else histories
    given = {"histories": whole, "seed": seed, "executor": executor}
    return {keyword: value for keyword, value in given.items() if value is not None}


def limits(rtol: float | None, time_limit: float | None) -> dict[str, Any]:
    """The keywords for those that were given. One that is left out does not mean the same as its default given."""
    return {name: value for name, value in {"rtol": rtol, "time_limit": time_limit}.items() if value is not None}


def chosen_method(text: str | None, simulation: dict[str, Any]) -> Any:
    """The method asked for; None leaves the choice open. Any option of the simulator chooses the simulator."""
    if text is None and not simulation:
        return None
    kind, keywords = parse_method(text or "monte-carlo")
    flags = {keyword: "--scheduler" if keyword == "executor" else f"--{keyword}" for keyword in simulation}
    if simulation and kind != "MonteCarlo":
        raise ArgumentError(f"{next(iter(flags.values()))} is for simulation, but --method is {kind}. Drop one.")
    if twice := simulation.keys() & keywords:
        raise ArgumentError(f"{flags[min(twice)]} is also given inside --method. Keep one.")
    return make_method(kind, keywords | simulation)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client for the scheduler at `address`; None without one."""
    if address is None:
        yield None
        return
    if not address.strip():  # Dask would start a cluster of its own
        raise ArgumentError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        from distributed import Client
    except ImportError:
        raise ArgumentError('--scheduler needs Dask, which is an extra. Run: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ArgumentError(
            f"--scheduler: no Dask scheduler answers at {address!r} ({error}). Give the address that `dask scheduler` "
            "prints."
        ) from None
    with client:
        yield client

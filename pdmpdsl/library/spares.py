"""A stock of spare parts, and its orders."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pdmpdsl.core.terms import Term
from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import Expression, greatest, least, total
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.measures import Frequency, Mean, Measure, Probability
from pdmpdsl.language.members import Address, Jump, Mode, Named, Parameter, Variable
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library.options import COUNT, is_users_parameter, require, rounded, take_options
from pdmpdsl.library.parts import Holders, users
from pdmpdsl.library.queues import queue
from pdmpdsl.library.repairs import Job, job_of

_OPTIONS: dict[str, dict[str, Any]] = {
    "stock": {"bounds": (0, None), "integer": True},
    "lead_time": {},
    "reorder_at": {"bounds": (-1, None), "integer": True},
    "order": COUNT,
    "holding_cost": {},
    "order_cost": {},
    "unit_cost": {},
}
_MOST_TIMED_ORDERS = 500
"""Each order with a lead time that is not exponential has a clock, and their conditions grow as the square."""


class Spares(Component):
    """A stock of like spare parts, shared by the units that are given this one object as `spares=`.

    Each repair takes one spare, and waits for it if there is none, first come first served. By default one is ordered
    for each that is asked for. `on_hand` is the number on the shelf, `on_order` the number on their way, and
    `backorders` the number of repairs that wait. The measure `stockout` is the probability that the shelf is empty.

    Args:
        stock: The number on the shelf at time 0.
        lead_time: The time from an order to its delivery, as a number or a law. Without it nothing is ordered.
        reorder_at: Order when the spares on hand and on order, less the backorders, fall to this number.
        order: The number of spares in each order.
        holding_cost: The cost of keeping one spare on the shelf for one unit of time.
        order_cost: The cost of placing an order.
        unit_cost: The price of each spare that is ordered.

    >>> store = Spares(1, lead_time=Exponential(mean=100))
    >>> seal = Unit(life=Exponential(mean=100), spares=store)
    >>> round(steady_state(seal)["unavailability"], 4)
    0.2
    """

    _is_resource = True

    stock = Parameter(**_OPTIONS["stock"])

    on_hand = Variable(initial=rounded(stock), bounds=(0, None))
    # Defined once the units are known.
    on_order = Named(0)
    backorders = Named(0)

    unclaimed = on_hand - backorders
    stockout = Probability(on_hand < 1)

    @checked("Write Spares(3, lead_time=...).")
    def __init__(
        self,
        stock: Any = None,
        *,
        lead_time: Any = None,
        reorder_at: Any = None,
        order: Any = None,
        holding_cost: Any = None,
        order_cost: Any = None,
        unit_cost: Any = None,
        **settings: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in _OPTIONS}
        self._used = used = take_options(self, _OPTIONS, given | settings)
        require(self, used, dict.fromkeys(("reorder_at", "order", "order_cost", "unit_cost"), "lead_time"))
        if "lead_time" in used:
            self.reorder = Jump(when=lambda _: False)  # also defined once the units are known
        if costs := self._own_costs():
            self.cost = sum(costs)

    def _policy(self) -> tuple[Any, Any]:
        """The reorder point and the size of an order. By default an order brings the stock back to its start."""
        stock, used = rounded(self.stock), self._used
        if "reorder_at" in used:
            point = rounded(self.reorder_at)
            return point, rounded(self.order) if "order" in used else greatest([stock - point, 1])
        batch = rounded(self.order) if "order" in used else 1
        return greatest([stock - batch, least([stock - 1, 0])]), batch

    def _own_costs(self) -> list[Measure]:
        costs = [self.holding_cost * Mean(self.on_hand)] if "holding_cost" in self._used else []
        if "order_cost" in self._used:
            costs.append(self.order_cost * Frequency(self.reorder))
        if "unit_cost" in self._used:
            costs.append(self.unit_cost * self._policy()[1] * Frequency(self.reorder))
        return costs

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        if not (jobs := jobs_served(self, holders)):
            caution("no part draws on these spares, so they have no effect. Give them to a Unit as spares=.")
            return {}
        claims = [Claim() for _ in jobs]
        waiting = [job.pending & claim.none for job, claim in zip(jobs, claims, strict=True)]
        line = queue(waiting, 1)
        issues = [
            claim.none.to(claim.issued, when=waits & first.served & (self.on_hand >= 1), reset=self._change(-1))
            for claim, waits, first in zip(claims, waiting, line["tickets"], strict=True)
        ]
        return {
            "claims": claims,
            "fitted": [c.issued.to(c.none, when=~job.pending) for job, c in zip(jobs, claims, strict=True)],
            **line,
            "issues": issues,
            "issued": [Named(claim.issued) for claim in claims],
            "holds": [job.waiting_for(claim.issued) for job, claim in zip(jobs, claims, strict=True)],
            "backorders": total(waiting),
            **(self._supply(len(jobs), holders) if "lead_time" in self._used else self._shelf(rounded(self.stock))),
        }

    def _change(self, spares: Any) -> dict[Any, Any]:
        return {self.on_hand: self.on_hand + spares}

    def _shelf(self, most: Any) -> dict[str, Any]:
        return {"on_hand": Variable(initial=rounded(self.stock), bounds=(0, most))}

    def _supply(self, units: int, holders: Holders) -> dict[str, Any]:
        point, batch = self._policy()
        # The stock position never passes point + batch after an order, and no unit waits for more than one spare.
        most_orders = (point + batch + units) // batch
        orders = Variable(bounds=(0, most_orders))
        delivered = {orders: orders - 1, **self._change(batch)}
        supply = {
            **self._shelf(greatest([rounded(self.stock), point + batch + units])),
            "orders": orders,
            "on_order": batch * orders,
            "reorder": Jump(when=self.unclaimed + batch * orders <= point, reset={orders: orders + 1}),
        }
        if holders.is_exponential(self.lead_time, self):
            return supply | {"delivery": Jump(after=self.lead_time, speed=orders, reset=delivered)}
        shipments = [Shipment() for _ in range(self._clocks_needed(most_orders, holders))]
        is_behind = Named(total(each.underway for each in shipments) < orders)
        return supply | {
            "shipments": shipments,
            "is_behind": is_behind,
            "dispatch": [each.idle.to(each.underway, when=is_behind) for each in shipments],
            "delivery": [each.underway.to(each.idle, after=self.lead_time, reset=delivered) for each in shipments],
        }

    def _clocks_needed(self, most_orders: Any, holders: Holders) -> int:
        count = holders.number(most_orders, self)
        if count is None or not math.isfinite(count):
            return 1  # a fault in a parameter, which flattening reports
        if count > _MOST_TIMED_ORDERS:
            raise mistake(
                f"up to {count:,.0f} orders can be under way at once, and at most {_MOST_TIMED_ORDERS} can be timed "
                "one by one. Order in batches with order=, or give an Exponential lead_time."
            )
        return max(int(count), 1)


class Claim(Component):
    """Whether one part's repair has been given its spare."""

    _is_bookkeeping = True

    none = Mode(initial=True)
    issued = Mode()


class Shipment(Component):
    """One of the orders that can be under way at once."""

    _is_bookkeeping = True

    idle = Mode(initial=True)
    underway = Mode()


def take_spares(part: Component, given: Any) -> bool:
    """Make `part.spares` the store that was given by keyword, and tell whether the part has one."""
    if is_users_parameter(part, "spares", given):
        return False
    if given is None:
        return declares(part, "spares") and isinstance(part.spares, Spares)
    if not isinstance(given, Spares):
        raise mistake(
            f"{type(part).__name__}: spares= takes a Spares, but is {given!r}. "
            "Write store = Spares(3, lead_time=...), and give spares=store to each unit that draws on it."
        )
    part.spares = given
    return True


def stores_of(part: Component) -> list[Spares]:
    return list(members(part, Spares).values())


def jobs_served(store: Spares, holders: Holders) -> list[Job]:
    """The repairs that draw on a store. Planned maintenance takes no spare."""
    jobs = (job_of(part, holders) for part in users(store, holders) if declares(part, "up"))
    return [job.without(vars(job.part).get("_planned_steps", ())) for job in jobs if job]


def ready_to_start(jobs: Sequence[Job], holders: Holders) -> list[Any]:
    """For each job, the condition that it is pending and has the spares that it needs."""
    claims: dict[int, dict[int, tuple[int, Job]]] = {}
    conditions = []
    for job in jobs:
        ready = job.pending
        for store in stores_of(job.part):
            if id(store) not in claims:
                claims[id(store)] = {id(each.part): (n, each) for n, each in enumerate(jobs_served(store, holders))}
            if claim := claims[id(store)].get(id(job.part)):
                ready = ready & (Expression(Term("ref", (), Address(store, f"issued[{claim[0]}]"))) | ~claim[1].pending)
        conditions.append(ready)
    return conditions

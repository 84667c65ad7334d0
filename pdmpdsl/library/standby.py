"""Parts that wait until they are needed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import any_of, at_least, greatest, total, where
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Mode, Named, Parameter
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library.block import Block, Parts, given, one_list
from pdmpdsl.library.options import FRACTION, NOT_NEGATIVE, require, rounded, switch
from pdmpdsl.library.parts import Holders, parts_within, place_of, users
from pdmpdsl.library.roles import ageing_at


class Duty(Component):
    """Whether one part of a Standby is called upon. It is `stuck` if it has failed and the switch has too."""

    _is_bookkeeping = True

    def __init__(self, at_start: Any, may_stick: bool) -> None:
        self.running = Mode(initial=at_start)
        self.waiting = Mode(initial=~at_start)
        if may_stick:
            self.stuck = Mode()


class Standby(Block):
    """`needed` parts run, and the others wait. The first sound one in the list takes over from one that fails.

    Args:
        parts: A list of components that define `up`, or a dict of them by name.
        needed: How many parts run at once.
        dormancy: The speed at which a waiting part ages: 0, the default, is cold and 1 is hot.
        switch_failure: The probability that the switch to a sound spare fails.
        switch_repair: The time after which a failed switch is made by hand.
        switch_back: Whether a repaired part takes its place back from one later in the list.
        exclusive: For a spare that another Standby lists too. True: it serves one block at a time, and is handed back
            as soon as it is not needed. False: it can serve both at once.
        crews: A number of repair crews, or a `Crew`. Without it every part has its own.
        beta: The share of each exponential failure rate that is common to all parts.
        beta_detected: That share for failures that are detected at once; `beta` by default.
        shock: The time between shocks that fail every working part.
        ageing_while_down: Whether the parts go on ageing while the block is down.
        demand: What the block should deliver. It gives the block `output` and the measure `production`.
        failure_cost: The cost of each failure of the block.
        downtime_cost: The cost of each unit of time that it is down.

    >>> pair = Standby([Unit(life=Exponential(mean=100)) for _ in range(2)])
    >>> round(steady_state(pair, ["mttf"])["mttf"])
    200
    """

    _switches = (*Block._switches, "switch_back", "exclusive")
    _options = {
        **{name: limits for name, limits in Block._options.items() if name != "load_sharing"},
        "dormancy": NOT_NEGATIVE,
        "switch_failure": FRACTION,
        "switch_repair": {},
    }

    dormancy = Parameter(0, **NOT_NEGATIVE)

    @checked(lambda title, *_: one_list(title))
    def __init__(
        self,
        parts: Parts,
        *,
        needed: Any = 1,
        dormancy: Any = None,
        switch_failure: Any = None,
        switch_repair: Any = None,
        switch_back: bool = False,
        exclusive: bool | None = None,
        crews: Any = None,
        beta: Any = None,
        beta_detected: Any = None,
        shock: Any = None,
        ageing_while_down: bool = True,
        demand: Any = None,
        failure_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        options = given(locals(), "needed", "switch_back", "exclusive")
        self._is_exclusive = None if exclusive is None else switch(self, "exclusive", exclusive)
        self._switches_back = switch(self, "switch_back", switch_back) or bool(exclusive)
        vars(self)["_needed"] = needed  # not a member yet: its bounds come with the parts
        super().__init__(parts, **options)

    def _structure(self, parts: Sequence[Component]) -> Any:
        used = {name for name in ("switch_failure", "switch_repair") if declares(self, name)}
        require(self, used, {"switch_repair": "switch_failure"})
        self.needed = Parameter(bounds=(1, len(parts)), integer=True)
        self.needed = self._needed
        needed, ups = rounded(self.needed), [part.up for part in parts]
        if self._is_exclusive:
            self.elsewhere = [Named(False) for _ in parts]  # defined once the other blocks are known
            ups = [up & ~taken for up, taken in zip(ups, self.elsewhere, strict=True)]
        # `up` is written without the duties, so that it does not flicker during a takeover.
        enough = at_least(needed, ups)
        if self._switches_back and not used and not self._is_exclusive:
            self.on_duty = [up & (total(ups[:rank]) < needed) for rank, up in enumerate(ups)]
            return enough
        self.duties = duties = [Duty(rank < needed, bool(used)) for rank in range(len(parts))]
        self.on_duty = [duty.running for duty in duties]
        self._declare_switching(duties, ups, needed)
        if not used:
            return enough
        return enough & ~any_of(duty.stuck & ~up for duty, up in zip(duties, ups, strict=True))

    def _declare_switching(self, duties: Sequence[Duty], ups: Sequence[Any], needed: Any) -> None:
        pairs = list(zip(duties, ups, strict=True))
        spare = [duty.waiting & up for duty, up in pairs]
        vacancy = total(duty.waiting for duty in duties) > len(duties) - needed
        self.take_over = [
            duty.waiting.to(duty.running, when=up & vacancy & ~any_of(spare[:rank]))
            for rank, (duty, up) in enumerate(pairs)
        ]
        if not declares(self, "switch_failure"):
            self.hand_over = [duty.running.to(duty.waiting, when=~up) for duty, up in pairs]
            if self._switches_back:
                self.give_way = [
                    [duty.running.to(duty.waiting, when=total(ups[:rank]) >= needed)]
                    for rank, duty in enumerate(duties)
                ]
            return
        sticks = where(any_of(spare), self.switch_failure, 0)
        self.hand_over = [
            duty.running.to({duty.waiting: 1 - sticks, duty.stuck: sticks}, when=~up) for duty, up in pairs
        ]
        self.recover = [duty.stuck.to(duty.running, when=up) for duty, up in pairs]
        if declares(self, "switch_repair"):
            self.unstick = [duty.stuck.to(duty.waiting, after=self.switch_repair) for duty in duties]
        if self._switches_back:
            ahead = [up | duty.stuck for duty, up in pairs]
            self.give_way = [
                [mode.to(duty.waiting, when=total(ahead[:rank]) >= needed) for mode in (duty.running, duty.stuck)]
                for rank, duty in enumerate(duties)
            ]

    def _on_repeat(self, message: str) -> None:
        raise mistake(message)

    def _combined(self, outputs: Sequence[Any]) -> Any:
        return total(where(on, output, 0) for on, output in zip(self.on_duty, outputs, strict=True))

    def _check_counted_once(self) -> None:
        if not (isinstance(self._needed, int) and self._needed == 1):
            super()._check_counted_once()

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        dormant = []
        for part in parts_within(self._listed()):
            speed, standby = _pace(part, holders)
            dormant.append(ageing_at(part, speed, holders) if standby is self else [])
        return {**super().__connect__(holders), "dormant": dormant, **self._sharing(holders)}

    def _sharing(self, holders: Holders) -> dict[str, Any]:
        """Which of the parts are on duty in another Standby, where that keeps them from this one."""
        elsewhere, needed = [], holders.number(self.needed, self) or 1
        for rank, part in enumerate(self._listed()):
            blocks = [each for each in holders(part) if isinstance(each, Standby) and each is not self]
            others = [(each, place) for each in blocks if (place := place_of(part, each._listed())) is not None]
            if any(bool(each._is_exclusive) != bool(self._is_exclusive) for each, _ in others):
                raise mistake(f"{part!r} is in two Standby blocks, and only one has exclusive=True. Give it to both.")
            is_first = bool(others) and next(each for each in holders(part) if isinstance(each, Standby)) is self
            if is_first and self._is_exclusive is None and max(rank, *(place for _, place in others)) >= needed:
                caution(
                    f"the spare {part!r} is in two Standby blocks, and will serve both at once. If it can serve only "
                    "one at a time, give both exclusive=True. If it can serve both, give them exclusive=False."
                )
            elsewhere.append(Named(any_of(each.on_duty[place] for each, place in others)))
        return {"elsewhere": elsewhere} if self._is_exclusive else {}


def _pace(part: Component, holders: Holders) -> tuple[Any, Standby | None]:
    """How fast a part ages in its busiest use, and the one Standby above it that is to declare so."""
    speeds, in_charge = [], None
    for user in users(part, holders):
        speed, standby = _pace(user, holders)
        if isinstance(user, Standby) and (rank := place_of(part, user._listed())) is not None:
            speed, standby = speed * where(user.on_duty[rank], 1, user.dormancy), user
        speeds.append(speed)
        in_charge = standby if in_charge is None else in_charge
    return (greatest(speeds or [1])), in_charge

"""Parts that wait until they are needed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import any_of, at_least, greatest, total, where
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Mode, Parameter
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.block import Block, Parts
from pdmpdsl.library.options import FRACTION, NOT_NEGATIVE, require, rounded, switch
from pdmpdsl.library.roles import Holders, ageing_at, parts_within, place_of, users


class Duty(Component):
    """Whether one part of a Standby is called upon. It is `stuck` if it has failed and the switch has too."""

    def __init__(self, at_start: Any, may_stick: bool) -> None:
        self.running = Mode(initial=at_start)
        self.waiting = Mode(initial=~at_start)
        if may_stick:
            self.stuck = Mode()


class Standby(Block):
    """`needed` parts run, and the others wait. The first sound one in the list takes over from one that fails."""

    _switches = (*Block._switches, "switch_back")
    _options = {
        **{name: limits for name, limits in Block._options.items() if name != "load_sharing"},
        "dormancy": NOT_NEGATIVE,
        "switch_failure": FRACTION,
        "switch_repair": {},
    }

    dormancy = Parameter(0, **NOT_NEGATIVE)

    def __init__(self, parts: Parts, *extra: Any, needed: Any = 1, switch_back: bool = False, **options: Any) -> None:
        self._switches_back = switch(self, "switch_back", switch_back)
        vars(self)["_needed"] = needed  # not a member yet: its bounds come with the parts
        super().__init__(parts, *extra, **options)

    def _structure(self, parts: Sequence[Component]) -> Any:
        used = {name for name in ("switch_failure", "switch_repair") if declares(self, name)}
        require(self, used, {"switch_repair": "switch_failure"})
        self.needed = Parameter(bounds=(1, len(parts)), integer=True)
        self.needed = self._needed
        needed, ups = rounded(self.needed), [part.up for part in parts]
        # `up` is written without the duties, so that it does not flicker during a takeover.
        enough = at_least(needed, ups)
        if self._switches_back and not used:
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
        return {**super().__connect__(holders), "dormant": dormant}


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

"""What all redundant blocks have in common."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from pdmpdsl.language.anatomy import MOST_PARTS, is_component, too_many_parts
from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import greatest, least, total, where
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.measures import Mean, Measure
from pdmpdsl.language.members import Named
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library.common_cause import declare_beta_factor, declare_shock
from pdmpdsl.library.costs import COSTS, costs_of, has_cost, own_cost
from pdmpdsl.library.crews import Crew, own_crews
from pdmpdsl.library.options import COUNT, FRACTION, NOT_NEGATIVE, require, switch, take_options, users_own
from pdmpdsl.library.parts import Holders, distinct, is_block, parts_within
from pdmpdsl.library.roles import ageing_at

Parts = Iterable[Component] | Mapping[str, Component]


class Block(Component):
    """Base of the blocks. A subclass says when it is up and what it delivers; the options are dealt with here."""

    _is_block = True
    _switches: tuple[str, ...] = ("ageing_while_down",)
    _options: dict[str, dict[str, Any]] = {
        "crews": COUNT,
        "beta": FRACTION,
        "beta_detected": FRACTION,
        "shock": {},
        "load_sharing": NOT_NEGATIVE,
        "demand": NOT_NEGATIVE,
        **COSTS,
    }

    def __init__(self, parts: Parts, **options: Any) -> None:
        self.parts = _checked(type(self).__name__, parts)
        listed = self._listed()
        if len(distinct(listed)) < len(listed):
            self._on_repeat(
                f"{type(self).__name__} lists one instance twice, as [part] * n does, and one instance is one physical "
                "part. For separate parts, make each anew: [Unit(...) for _ in range(n)]."
            )
        self._stops_when_down = not switch(self, "ageing_while_down", options.pop("ageing_while_down", True))
        if isinstance(options.get("crews"), Crew):
            self.crews = options.pop("crews")
        own = users_own(self, Block, ["beta_detected"])
        used = take_options(self, {name: each for name, each in self._options.items() if name not in own}, options)
        require(self, used, {"beta_detected": "beta"})
        self.up = self._structure(listed)
        if "crews" in used and not isinstance(self.crews, Crew):
            self.busy = Named(0)  # how many are at work; defined once the parts are known
        if "beta" in used:
            declare_beta_factor(self, listed, "beta_detected" in used)
        if "shock" in used:
            declare_shock(self, listed)
        if "demand" in used:
            self.output = least([self._output(self.demand), self.demand])
            self.production = Mean(self.output / self.demand)
        if used & set(COSTS) or any(has_cost(part) for part in parts_within(listed, _hides_costs)):
            self.cost = sum(self._costs())

    def _structure(self, parts: Sequence[Component]) -> Any:
        """Declare what the block needs of its own, and return the condition `up`."""
        raise NotImplementedError

    def _on_repeat(self, message: str) -> None:
        caution(message)

    def _combined(self, outputs: Sequence[Any]) -> Any:
        """What the block delivers while it is up, given what each part can."""
        return total(outputs)

    def _listed(self) -> list[Component]:
        parts = self.parts
        return list(parts.values() if isinstance(parts, dict) else parts)

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        added = own_crews(self, holders) if declares(self, "busy") else {}
        if self._stops_when_down:
            added["stopped"] = [ageing_at(part, self.up, holders) for part in parts_within([self])]
        if declares(self, "load_sharing"):
            parts = distinct(self._listed())
            load = len(parts) / greatest([total(part.up for part in parts), 1])
            added["loaded"] = [ageing_at(part, load**self.load_sharing, holders) for part in parts_within(parts)]
        return added

    def _output(self, demand: Any) -> Any:
        """What the block can deliver. A part with no `output` carries the whole demand while it is up."""
        outputs = []
        for part in self._listed():
            if declares(part, "output"):
                outputs.append(where(part.up, part.output, 0))
            else:
                outputs.append(part._output(demand) if is_block(part) else demand * part.up)
        self._check_counted_once()
        return where(self.up, self._combined(outputs), 0)

    def _check_counted_once(self) -> None:
        limited = [each for part in self._listed() for each in parts_within([part]) if declares(each, "output")]
        if len(distinct(limited)) < len(limited):
            twice = next(part for part in limited if sum(each is part for each in limited) > 1)
            raise mistake(
                f"{type(self).__name__}: {twice!r} has a capacity and lies on two branches, which would each count "
                "it in full. Put it in series with the branches, or draw the system as a Network."
            )

    def _costs(self) -> list[Measure]:
        """The costs of the block and of everything in it, with shared parts counted once."""
        parts = parts_within([self], lambda part: is_block(part) or not has_cost(part))
        of_blocks = [cost for part in parts if is_block(part) for cost in own_cost(part, [~part.up])]
        return of_blocks + costs_of([part for part in parts if not is_block(part) and has_cost(part)])


def given(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """The options among the `locals()` of a block's constructor: those that are given, but for `others`."""
    skipped = ("self", "__class__", "parts", "settings", *others)
    return {k: v for k, v in arguments.items() if k not in skipped and v is not None} | arguments["settings"]


def one_list(title: str) -> str:
    return f"{title} takes its parts as one list, and options by keyword. Write {title}([a, b], crews=1)."


def _hides_costs(part: Component) -> bool:
    # A block with costs anywhere inside declares `cost` itself.
    return not is_block(part)


def _checked(title: str, parts: Any) -> list[Component] | dict[str, Component]:
    if is_component(parts) or not isinstance(parts, Iterable):
        raise mistake(one_list(title))
    given_parts = dict(parts) if isinstance(parts, Mapping) else list(islice(parts, MOST_PARTS + 1))
    if len(given_parts) > MOST_PARTS:
        raise too_many_parts(title)
    if not given_parts:
        raise mistake(f"{title} needs at least one part, but got none.")
    listed = list(given_parts.values()) if isinstance(given_parts, dict) else given_parts
    for part in listed:
        if not is_component(part):
            fix = f"Call it: {part.__name__}()." if hasattr(part, "__name__") else "Give the component itself."
            raise mistake(f"the parts of {title} must be components, but one is {part!r}. {fix}")
        if not declares(part, "up"):
            raise mistake(
                f"the parts of {title} must define `up`, but {type(part).__name__} does not. "
                "Name a mode `up`, or declare `up = condition`."
            )
    return given_parts

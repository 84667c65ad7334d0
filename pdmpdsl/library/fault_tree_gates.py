"""The gates of a fault tree, and the graph that they form."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Literal, get_args

from pdmpdsl.core.notices import warn
from pdmpdsl.errors import ModelError, ModelWarning, suggest
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import mistake, user_source

Kind = Literal[
    "and", "or", "vote", "not", "xor", "priority-and", "priority-or", "spare", "dependency", "sequence", "mutex"
]
PRIORITY = ("priority-and", "priority-or")
DYNAMIC = (*PRIORITY, "spare")
CONSTRAINTS = ("dependency", "sequence", "mutex")
"""These act on their inputs, and have no output."""
DEEPEST = 300
"""The most gates on a path from the top down to an event."""


class Gate:
    """A gate of a `FaultTree`. Its event occurs when its inputs do, in the way that `kind` says.

    Args:
        kind: "and", "or", "vote", "not", "xor", "priority-and", "priority-or" or "spare". The kinds "dependency",
            "sequence" and "mutex" act on their inputs and have no output.
        inputs: The names of events and of other gates, or gates written in place. The first is the primary of a
            "spare" and the trigger of a "dependency".
        k: For "vote", how many inputs must occur.
        probability: For "dependency", the probability that the trigger brings down the other inputs.
        label: A description, for the drawing.

    >>> Gate("vote", ["a", "b", Gate("not", ["c"])], k=2)
    Gate('vote', ['a', 'b', Gate('not', ['c'])], k=2)
    """

    @checked('Write Gate("or", ["a", "b"]).')
    def __init__(
        self,
        kind: Kind,
        inputs: Sequence[str | Gate],
        *,
        k: int | None = None,
        probability: float | None = None,
        label: str = "",
    ) -> None:
        if kind not in get_args(Kind):
            raise mistake(f"{kind!r} is no kind of gate. {suggest(kind, get_args(Kind))}")
        if not isinstance(inputs, (list, tuple)) or not all(isinstance(each, (str, Gate)) for each in inputs):
            raise mistake(
                f'the inputs of a gate are a list of names, but are {inputs!r}. Write Gate("or", ["a", "b"]).'
            )
        self.kind, self.inputs, self.k, self.probability, self.label = kind, tuple(inputs), k, probability, str(label)
        self._source = user_source()
        if complaint := self._complaint():
            raise mistake(complaint)

    def _complaint(self) -> str | None:
        kind, count, chance = self.kind, len(self.inputs), self.probability
        if (wanted := {"not": 1, "xor": 2}.get(kind, count)) != count:
            return f"a gate of kind {kind!r} takes {wanted} input{'s' * (wanted > 1)}, but has {count}. Nest gates."
        if count < 1 + (kind == "dependency"):
            return f"a gate of kind {kind!r} needs {'a trigger and a dependent' if count else 'inputs'}. List them."
        if kind not in ("and", "or") and len(set(self.inputs)) < count:
            twice = next(each for each in self.inputs if self.inputs.count(each) > 1)
            return f"a gate of kind {kind!r} lists {twice!r} twice. List it once."
        if kind == "vote" and (isinstance(self.k, bool) or self.k not in range(1, count + 1)):
            return f"a vote needs a whole k from 1 to its {count} inputs, but k is {self.k!r}. Correct it."
        for option, value, owner in (("k", self.k, "vote"), ("probability", chance, "dependency")):
            if value is not None and kind != owner:
                return f"{option}= is for a gate of kind {owner!r}, but this is {kind!r}. Remove it."
        if chance is not None and not (isinstance(chance, numbers.Real) and 0 <= chance <= 1):
            return f"the probability of a dependency must lie between 0 and 1, but is {chance!r}. Write 0.8 for 80%."
        return None

    def __repr__(self) -> str:
        options = {"k": self.k, "probability": self.probability, "label": self.label or None}
        rest = "".join(f", {name}={value!r}" for name, value in options.items() if value is not None)
        return f"Gate({self.kind!r}, {list(self.inputs)!r}{rest})"


def reached(starts: Iterable[str], following: Callable[[str], Iterable[str]]) -> dict[str, None]:
    """The starts and all that follows from them, breadth first."""
    found = dict.fromkeys(starts)
    queue = list(found)
    for name in queue:
        for each in following(name):
            if each not in found:
                found[each] = None
                queue.append(each)
    return found


class Layout:
    """A checked tree. Every gate has a name; `gates` has those with an output, each after its inputs."""

    def __init__(self, top: str | None, gates: Mapping[str, Gate], events: Collection[str]) -> None:
        self.events = dict.fromkeys(events)
        self.named: dict[str, Gate] = dict(gates)
        self.inputs: dict[str, tuple[str, ...]] = {}
        queue = list(gates)
        for name in queue:
            queue += self._name_inputs(name)
        self.constraints = {name: each for name, each in self.named.items() if each.kind in CONSTRAINTS}
        self.parents: dict[str, list[str]] = {name: [] for name in (*self.events, *self.named)}
        for name in self.named:
            self._link(name)
        self.gates = {name: self.named[name] for name in self._in_order()}
        self.top = self._only_top() if top is None else top
        if self.top not in self.gates and self.top not in self.events:
            raise mistake(f"the top event {top!r} is no event, and no gate with an output. {suggest(top, self.gates)}")

    def error(self, name: str, message: str) -> ModelError:
        return ModelError(f"gate {name!r} {message}", self.named[name]._source)

    def warn(self, name: str, message: str) -> None:
        warn(f"gate {name!r} {message}", ModelWarning, self.named[name]._source)

    def _name_inputs(self, name: str) -> list[str]:
        """Name the gates that are written in place by their position, and return the new names."""
        names, new = [], []
        for position, each in enumerate(self.named[name].inputs, 1):
            if isinstance(each, Gate):
                label = f"{name}/{position}"
                while label in self.named or label in self.events:
                    label += "'"
                self.named[label], each = each, label
                new.append(label)
            names.append(each)
        self.inputs[name] = tuple(dict.fromkeys(names))
        return new

    def _link(self, name: str) -> None:
        if name in self.events:
            raise self.error(name, "has the name of an event. Rename one of them.")
        for each in self.inputs[name]:
            if each not in self.parents:
                raise self.error(name, f"has the input {each!r}, which is not defined. {suggest(each, self.parents)}")
            if each in self.constraints:
                kind = self.constraints[each].kind
                raise self.error(name, f"has the input {each!r}, but a {kind} has no output. Remove that input.")
            if name not in self.constraints:
                self.parents[each].append(name)

    def _in_order(self) -> Iterator[str]:
        waiting = {name: len(self.inputs[name]) for name in self.named if name not in self.constraints}
        depths, ready = dict.fromkeys(self.events, 0), list(self.events)
        for each in ready:
            for name in self.parents[each]:
                waiting[name] -= 1
                if not waiting[name]:
                    depths[name] = depths[each] + 1
                    if depths[name] > DEEPEST:
                        raise self.error(name, f"is over {DEEPEST} gates deep, the limit. Give gates more inputs each.")
                    ready.append(name)
                    yield name
        if stuck := [name for name, count in waiting.items() if count]:
            path = {stuck[0]: 0}
            while (name := next(each for each in self.inputs[next(reversed(path))] if waiting.get(each))) not in path:
                path[name] = len(path)
            loop = " -> ".join([*list(path)[path[name] :][:12], name])
            raise self.error(name, f"is among its own inputs ({loop}). Break the loop.")

    def _only_top(self) -> str:
        bound = {each for name in self.constraints for each in self.inputs[name]}
        tops = [name for name in self.gates if not self.parents[name]]
        tops = [name for name in tops if name not in bound] or tops
        if len(tops) != 1:
            raise mistake(
                f"the top event is not clear, as {len(tops)} gates feed no other. Give top=. {suggest('', tops)}"
            )
        return tops[0]

    def below(self, *names: str) -> dict[str, None]:
        """These, and all that feeds them through gates."""
        return reached(names, lambda name: self.inputs.get(name, ()))

    def of_kind(self, *kinds: str) -> dict[str, tuple[str, ...]]:
        """The inputs of the gates of these kinds."""
        return {name: self.inputs[name] for name, each in (self.gates | self.constraints).items() if each.kind in kinds}

    def unused(self) -> list[str]:
        """What has no bearing on the top event, and feeds no other gate."""
        used = self.below(self.top, *self.constraints)
        return [name for name, parents in self.parents.items() if name not in used and not parents]

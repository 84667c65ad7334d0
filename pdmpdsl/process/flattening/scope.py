"""Resolves what users wrote (references, lambdas, settings) to terms over dotted paths."""

from __future__ import annotations

import copy
import re
from functools import cached_property, partial
from typing import Any

from pdmpdsl.core import terms
from pdmpdsl.core.law_forms import FORMS, canonical_arguments
from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import Term, make, rewrite
from pdmpdsl.errors import LimitError, ModelError, PdmpError, Source, suggest
from pdmpdsl.language.anatomy import (
    MOST_LEVELS,
    MOST_PARTS,
    Anatomy,
    bind,
    child,
    home_of,
    is_component,
    is_second_name,
    locate,
    stands_for,
    too_many_parts,
)
from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.language.limits import Limits
from pdmpdsl.language.members import RETIRED, Address, Member, Mode, Named, Parameter, Quantity, Transition, Variable
from pdmpdsl.language.surroundings import Surroundings
from pdmpdsl.process.flat import Inliner


def _are_variants(one: Component, other: Component) -> bool:
    families = [{id(each), *map(id, each._anatomy.originals)} for each in (one, other)]
    return (one._anatomy.is_variant or other._anatomy.is_variant) and not families[0].isdisjoint(families[1])


class Scope:
    """The physical parts of one model, and the definitions met so far."""

    def __init__(self, root: Component) -> None:
        self.root = root
        self.title = type(root).__name__
        self.definitions: dict[str, Term] = {}
        self.parameters: dict[str, None] = {}
        self.sources: dict[str, Source | None] = {}
        self._paths = {id(root): ""}
        self.components = {"": root}
        self._parents: dict[int, Component] = {}
        self._defining: list[str] = []
        self._resolved: dict[tuple[int, int], dict[Term, Term]] = {}
        self.inline = Inliner(self.definitions).inline
        self._settings: dict[str, tuple[Term, Component]] = {}
        self._children: dict[int, dict[str, Component]] = {}
        self._holders: dict[int, list[Component]] = {}
        self._connected: dict[int, dict[str, Any]] = {}
        self.formulas: list[tuple[str, Term]] = []
        """Each formula as written, with its place: once parameters are folded in, some slips no longer show."""
        self.limits: dict[str, Limits] = {}
        self.state: dict[str, Any] = {}
        """What `with_state` gave, by path."""
        breadth_first = self._name_parts(root)
        self._read_settings(breadth_first)
        connecting = [each for each in breadth_first if hasattr(type(each), "__connect__")]
        if added := [part for each in connecting for part in self._connect(each)]:
            self._read_settings(breadth_first + added)

    def _read_settings(self, breadth_first: list[Component]) -> None:
        for component in reversed(breadth_first):  # outer settings win
            for path, value in component._anatomy.settings.items():
                self._settings[self._canonical(component, path)] = (value, component)
            for path, value in component._anatomy.state.items():
                self.state[self.state_path(component, path)] = value

    def _name_parts(self, top: Component) -> list[Component]:
        found, levels = [top], {id(top): 0}
        for component in found:
            self._check_size(levels[id(component)])
            self.sources[self.path(component)] = component._anatomy.source
            declared = component._anatomy.members
            children = {name: child(component, name) for name, each in declared.items() if is_component(each)}
            self._children[id(component)] = children
            new = [part for name, part in children.items() if self._adopt(component, name, part)]
            levels |= dict.fromkeys(map(id, new), levels[id(component)] + 1)
            found += new
        return found

    def _check_size(self, level: int) -> None:
        if len(self._paths) > MOST_PARTS:
            raise too_many_parts(self.title)
        if level > MOST_LEVELS:
            raise LimitError(
                f"{self.title} nests its components more than {MOST_LEVELS:,} deep, which is the limit. "
                "Put parts side by side in one list."
            )

    def _adopt(self, holder: Component, name: str, part: Component) -> bool:
        """Record that `holder` holds `part`, and tell whether the part is new."""
        holders = self._holders.setdefault(id(part), [])
        if not holders or holders[-1] is not holder:
            if holders and _are_variants(holder, holders[0]):
                raise self.error(
                    self.path(holder),
                    f"it and {self.path(holders[0])} come from one component by with_parameters or copy.copy, so both "
                    f"hold the very same {self.path(part)}. Build each anew, or start from copy.deepcopy(...).",
                )
            holders.append(holder)
        if id(part) in self._paths:
            return False
        self._paths[id(part)] = join_path(self.path(holder), name)
        self.components[self.path(part)] = part
        self._parents[id(part)] = holder
        return True

    def _connect(self, component: Any) -> list[Component]:
        """Add the members that `__connect__` returns, leaving the component as it is. Returns the new parts."""
        try:
            returned = component.__connect__(Surroundings(self._holders_of, self._previewed))
        except ModelError as error:
            raise self.error(self.path(component), str(error)) from None
        if not returned:
            return []
        added, found = Anatomy(), []
        for name, value in returned.items():
            if bind(added, component, name, value) is None and not isinstance(value, list):
                raise self.error(self.path(component), f"__connect__ must return members, but {name} is {value!r}.")
        self._connected[id(component)] = component._anatomy.members | added.members
        for name, part in added.members.items():
            if is_component(part):
                self._children[id(component)][name] = part
                found += self._name_parts(part) if self._adopt(component, name, part) else []
        return found

    def _holders_of(self, part: Component) -> tuple[Component, ...]:
        return tuple(self._holders.get(id(part), ()))

    @cached_property
    def _draft(self) -> Scope:
        """A scope with definitions of its own, since `__connect__` may yet replace the members that it reads."""
        draft = copy.copy(self)
        draft.definitions, draft.parameters, draft.sources, draft.formulas, draft.limits = {}, {}, {}, [], {}
        draft.inline = Inliner(draft.definitions).inline
        return draft

    def _previewed(self, value: Any, context: Component) -> Term | None:
        draft = self._draft
        draft._defining = []
        try:
            return draft.inline(draft.resolve(value, context, self.path(context)))
        except ModelError:
            return None

    def members(self, component: Component) -> dict[str, Any]:
        return self._connected.get(id(component)) or component._anatomy.members

    def _canonical(self, component: Component, path: str) -> str:
        """The path under which a member is known, given any path to it; `pumps.0` may stand for `pumps[0]`."""
        if "." not in path:
            return join_path(self.path(component), path)
        steps = re.split(r"\.(?![^\[]*\])", path)
        while steps:
            members, groups = component._anatomy.members, component._anatomy.groups
            if steps[0] in groups and len(steps) > 1:
                steps[:2] = [f"{steps[0]}[{steps[1]}]"]
            elif is_component(members.get(steps[0])) and len(steps) > 1:
                component = child(component, steps.pop(0))
            else:
                break
        return join_path(self.path(component), ".".join(steps))

    def state_path(self, component: Component, path: str) -> str:
        """As `_canonical`, but the path may end at a component."""
        return self._canonical(component, f"{path}.").rstrip(".") if path else self.path(component)

    def children(self, component: Component) -> dict[str, Component]:
        return self._children[id(component)]

    def path(self, component: Component) -> str:
        return self._paths[id(component)]

    def _parent(self, component: Component) -> Component | None:
        home = None if component is self.root else home_of(component)
        return home if home is not None and id(home) in self._paths else self._parents.get(id(component))

    def error(self, place: str, message: str) -> ModelError:
        return ModelError(f"{join_path(self.title, place)}: {message}", self.sources.get(place))

    def part(self, owner: Any, context: Component, place: str, what: object) -> Component:
        found = context if stands_for(context, owner) else locate(owner, context, self._parent)
        if found is None or id(found) not in self._paths:
            raise self.error(
                place,
                f"`{what}` is not part of this model. Assign it, or the component that it belongs to, to a name in "
                "the model; in measures=, use the instance that is being solved.",
            )
        return found

    def find(self, address: Address, context: Component, place: str) -> tuple[Component, str, Any]:
        """The component, the path and the declaration that a reference means."""
        owner = self.part(address.owner, context, place, address)
        declared = self.members(owner).get(address.name)
        if not isinstance(declared, Member):
            raise self.error(place, f"it uses `{address}`, which {type(owner).__name__} removed. Override this too.")
        if not isinstance(declared, Quantity) and is_second_name(owner, address.name, declared):
            return self.find(declared._address, owner, place)
        return owner, join_path(self.path(owner), address.name), declared

    def call(self, value: Any, context: Component, place: str) -> Any:
        """The value itself, or what it returns for `context` if it is a function."""
        if isinstance(value, Expression):
            value = value._term
        if isinstance(value, Term) and value.op == "lazy":
            value = value.value
        if not callable(value) or isinstance(value, type):
            return value
        code = getattr(value, "__code__", None)
        source = (code.co_filename, code.co_firstlineno) if code else self.sources.get(place)
        try:
            return value(context)
        except Exception as error:
            reason = (
                str(error) if isinstance(error, PdmpError) else f"its function raised {error!r}. It is given `self`."
            )
            source = source or getattr(error, "source", None)
            raise ModelError(f"{join_path(self.title, place)}: {reason}", source) from error

    def declaration(self, value: Any, context: Component, place: str) -> Any:
        """As `call`, but a name given to `lambda self: <a transition, flow or measure>` stands for that."""
        value = self.call(value, context, place)
        term = value._term if isinstance(value, Named) else value
        if isinstance(term, Term) and term.op == "ref":
            owner, path, declared = self.find(term.value, context, place)
            if isinstance(declared, Named):
                self._enter(path)
                made = self.declaration(declared._definition, owner, path)
                self._defining.pop()
                if isinstance(made, Member) and not isinstance(made, Quantity):
                    return made if made._address.owner is not None else made._at(owner, term.value.name)
        return value

    def resolve(self, value: Any, context: Component, place: str, self_is: Component | None = None) -> Term:
        """The value as a term over paths. Lambdas are given `self_is`, which defaults to `context`."""
        try:
            term = value if isinstance(value, Term) else as_term(value)
        except ModelError as error:
            raise self.error(place, str(error)) from None
        if term.is_const:
            return term
        if not term.args:
            return self._resolve_leaf(context, place, self_is, term)
        # A block gives one formula of all its parts to each of them, which would otherwise cost the square.
        known = self._resolved.setdefault((id(context), id(self_is)), {})
        resolved = rewrite(term, partial(self._resolve_leaf, context, place, self_is), known)
        self.formulas.append((place, resolved))
        return resolved

    def _resolve_leaf(self, context: Component, place: str, self_is: Component | None, term: Term) -> Term:
        if term.op == "ref":
            return self._reference(term.value, context, place)
        if term.op == "lazy":
            return self.resolve(self.call(term, self_is or context, place), context, place, self_is)
        return self._rate(term.value, context, place) if term.op == "rate" else term

    def _reference(self, address: Address, context: Component, place: str) -> Term:
        owner, path, declared = self.find(address, context, place)
        if isinstance(declared, Mode):
            return terms.mode(self.path(owner), address.name)
        if isinstance(declared, Variable):
            return terms.var(path)
        if not isinstance(declared, (Parameter, Named)):
            raise self.error(place, f"`{path}` is a {type(declared).__name__}, which cannot stand in an expression.")
        if RETIRED in address.name and isinstance(declared, Named):
            return self.resolve(declared._definition, owner, place)
        return self.define(owner, path, declared)

    def _rate(self, address: Address, context: Component, place: str) -> Term:
        owner, path, declared = self.find(address, context, place)
        declared = self.call(declared._definition, owner, path) if isinstance(declared, Named) else declared
        if isinstance(declared, Transition) and declared.trigger in ("rate", "after"):
            self._enter(path)
            value = self.expose_arguments(self.resolve(declared._value, owner, path), path)
            speed, law = self.resolve(declared._speed, owner, path), self.unwrap(value)
            self._defining.pop()
            if declared.trigger == "rate":
                return make("mul", value, speed)
            if law.op == "law" and law.value.family == "Exponential":
                return make("mul", canonical_arguments(law)[0], speed)
        raise self.error(
            place,
            f"it needs the rate of {path}, which has none: only rate= and an Exponential after= do. For a common "
            "cause among parts with other laws, give shock= (the law of the time between shocks) in place of beta=.",
        )

    def _enter(self, path: str) -> None:
        """Note that the member is being defined, until it is popped from `_defining`."""
        if path in self._defining:
            cycle = " -> ".join([*self._defining[self._defining.index(path) :], path])
            raise self.error(path, f"it is defined in terms of itself ({cycle}). Break the cycle.")
        self._defining.append(path)

    def define(self, owner: Component, path: str, declared: Parameter | Named) -> Term:
        """Record the definition of a parameter or a named expression, and return its name."""
        if path not in self.definitions:
            self.sources.setdefault(path, declared._source)
            self._enter(path)
            if isinstance(declared, Named):
                term = self.resolve(declared._definition, owner, path)
            else:
                self.parameters[path] = None
                term = self._setting(path) or self._default(owner, path, declared)
                if declared._limits:
                    self.limits[path] = declared._limits
            self.definitions[path] = self.expose_arguments(term, path)
            self._defining.pop()
        return terms.name(path)

    def add_parameter(self, path: str, default: Term) -> Term:
        """Make a parameter that no member declares, and return its name."""
        self.parameters[path] = None
        self.definitions[path] = self.expose_arguments(self._setting(path) or default, path)
        return terms.name(path)

    def _default(self, owner: Component, path: str, declared: Parameter) -> Term:
        if declared._default is None:
            name = path.rpartition(".")[2]
            self.sources[path] = owner._anatomy.source
            raise self.error(path, f"this parameter has no value. Write {type(owner).__name__}({name}=...).")
        return self.resolve(declared._default, owner, path)

    def _setting(self, path: str) -> Term | None:
        """The value given to a parameter by keyword or by path, if any."""
        if path not in self._settings:
            return None
        value, setter = self._settings[path]
        self.sources[path] = setter._anatomy.source
        if not value.leaves:
            return value
        parent = self._parent(setter) or setter
        enclosing = locate(setter._anatomy.creator, parent, self._parent) or parent
        return self.resolve(value, parent, path, self_is=enclosing)

    def expose_arguments(self, term: Term, path: str) -> Term:
        """Make parameters `path.keyword` of the literal arguments of the one law in a term."""
        is_at_top = term.args and (term.op == "law" or "law" in [arg.op for arg in term.args])
        if not is_at_top or len(laws := terms.draws(term)) != 1:
            return term
        law, arguments = laws[0], []
        if law.value.family not in FORMS:
            return term
        for keyword, argument in zip(law.value.keywords, law.args, strict=True):
            argument_path = f"{path}.{keyword}"
            if argument.is_const or argument_path in self._settings:
                self.definitions[argument_path] = self._setting(argument_path) or argument
                self.parameters[argument_path] = None
                argument = terms.name(argument_path)
            arguments.append(argument)
        exposed = Term("law", tuple(arguments), law.value)
        if term is law:
            return exposed
        return make(term.op, *[exposed if arg is law else arg for arg in term.args], value=term.value)

    def unwrap(self, term: Term) -> Term:
        """What a chain of names finally stands for."""
        while term.op == "name":
            term = self.definitions[term.value]
        return term

    def check_settings_used(self) -> None:
        for path, (value, setter) in self._settings.items():
            if path not in self.parameters:
                raise ModelError(
                    f"{self.title} has no parameter {path!r} to set to {value}. {suggest(path, self.parameters)}",
                    setter._anatomy.source,
                )

"""From FILE[:NAME], --read and --set to a model."""

from __future__ import annotations

import inspect
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from pdmpdsl.analysis.solving import with_parameters
from pdmpdsl.cli.source import run_file
from pdmpdsl.cli.values import parse_settings
from pdmpdsl.errors import ArgumentError, ModelError, PdmpError, suggest
from pdmpdsl.formats import loading
from pdmpdsl.language.anatomy import is_component
from pdmpdsl.language.component import Component, members
from pdmpdsl.process.flattening.flatten import flatten


@dataclass(frozen=True)
class Loaded:
    model: Component
    path: Path
    doc: str
    """The file's docstring."""


def load(target: str, settings: Sequence[str] | None = None, reading: Sequence[str] | None = None) -> Loaded:
    values = parse_settings(settings or ())
    file, colon, name = target.rpartition(":")
    if os.path.exists(target) or not colon or any(separator in name for separator in "/\\"):
        file, name = target, ""
    paths = [Path(file)] if os.path.exists(file) or not file.lower().count(".xml+") else [*map(Path, file.split("+"))]
    if paths[0].suffix.lower() in (*loading.FORMATS, *loading.OTHER_WORKBOOKS):
        options = _options(reading or ())
        if name:
            options["sheet" if paths[0].suffix.lower() == ".xlsx" else "top"] = name
        if "crews" in values:  # a parameter only once it is given
            options["crews"] = values.pop("crews")
        model = loading.load(paths, **options)
        return Loaded(_with_settings(model, values) if values else model, paths[0], "")
    if reading:
        raise ArgumentError(f"--read is for fault trees and sheets, but {file} is Python. Use --set.")
    module = run_file(Path(file))
    model = _named(module, name or "model", file) if name or "model" in vars(module) else _only(module, file)
    return Loaded(
        _with_settings(model, values) if values else model, Path(file), inspect.cleandoc(module.__doc__ or "")
    )


def _options(reading: Sequence[str]) -> dict[str, Any]:
    known = list(inspect.signature(loading.load).parameters)[1:]
    options: dict[str, Any] = {}
    for each in reading:
        key, equals, text = each.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key not in known or key in options:
            raise ArgumentError(f"--read takes KEY=VALUE, once for each key, but got {each!r}. {suggest(key, known)}")
        options[key] = parse_settings([f"{key}={text}"])[key] if key in ("crews", "mission_time") else text.strip()
    return options


def _with_settings(model: Component, values: dict[str, Any]) -> Component:
    try:
        return with_parameters(model, values)
    except ModelError as error:
        if str(error) == _fault(model):
            raise
        raise ArgumentError(f"with --set: {error}") from None


def _fault(model: Component) -> str | None:
    try:
        return None if flatten(model).measures else "it has no measure"
    except PdmpError as error:
        return str(error)


def _is_component_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Component)


def _named(module: ModuleType, name: str, file: str) -> Component:
    """A component; or a class or a function that makes one from no arguments."""
    if name not in vars(module):
        known = [key for key, value in vars(module).items() if is_component(value) or _is_own_class(value, module)]
        raise ArgumentError(f"{file} defines no {name!r}. {suggest(name, known)}")
    value = vars(module)[name]
    if _is_component_class(value) or inspect.isfunction(value):
        if needed := _required_arguments(value):
            raise ArgumentError(f"{name} needs {', '.join(needed)}. In {file}, write `model = {name}(...)`.")
        value = value()
    if not is_component(value):
        raise ArgumentError(f"{name!r} in {file} must be a component, but is {value!r}. Name one as {file}:NAME.")
    return value


def _required_arguments(maker: Any) -> list[str]:
    is_class = isinstance(maker, type)
    arguments = list(inspect.signature(maker.__init__ if is_class else maker).parameters.values())[is_class:]
    optional = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [each.name for each in arguments if each.default is each.empty and each.kind not in optional]


def _is_own_class(value: Any, module: ModuleType) -> bool:
    return _is_component_class(value) and value.__module__ == module.__name__


def _inside(component: Component) -> Iterator[Component]:
    for part in members(component, Component).values():
        yield part
        yield from _inside(part)


def _only(module: ModuleType, file: str) -> Component:
    """The one component, made or defined in the file, that is no part of another."""
    candidates = _top_level(module)
    if len(candidates) == 1:
        return _named(module, candidates[0], file)
    if not candidates:
        raise ArgumentError(
            f"{file} holds no model of its own. Define a Component in it, or write `model = ...`. "
            "`pdmpdsl new` writes an example."
        )
    raise ArgumentError(
        f"{file} holds several models: {', '.join(candidates)}. Name one, as {file}:{candidates[-1]}, "
        "or write `model = ...` in the file."
    )


def _top_level(module: ModuleType) -> list[str]:
    named = {id(value): (name, value) for name, value in reversed(vars(module).items())}
    imported = {
        id(each)
        for other in list(sys.modules.values())
        if type(other) is ModuleType
        for each in list(vars(other).values())
    }
    made = {name: value for name, value in named.values() if is_component(value) and id(value) not in imported}
    classes = {name: value for name, value in named.values() if _is_own_class(value, module)}
    used = {type(each) for whole in made.values() for each in (whole, *_inside(whole))}
    samples, faults = _samples({name: kind for name, kind in classes.items() if kind not in used})
    parts = [part for whole in (*made.values(), *samples.values()) for part in _inside(whole)]
    used |= {type(part) for part in parts}
    part_ids = {id(part) for part in parts}
    # A base class counts as a model only if it is complete in itself.
    bases = {base for kind in classes.values() for base in kind.__mro__[1:]}
    used |= {kind for name, kind in classes.items() if kind in bases and (name not in samples or _fault(samples[name]))}
    if broken := [error for name, error in faults.items() if classes[name] not in used]:
        raise broken[0]
    chosen = {name for name, each in made.items() if id(each) not in part_ids}
    chosen |= {name for name, kind in classes.items() if kind not in used}
    return [name for name in vars(module) if name in chosen]


def _samples(classes: dict[str, Any]) -> tuple[dict[str, Component], dict[str, Exception]]:
    """An instance of each class, to see what it is made of, and the errors of those that would not be made."""
    samples, faults = {}, {}
    for name, kind in classes.items():
        try:
            if not _required_arguments(kind):
                samples[name] = kind()
        except Exception as error:  # harmless in a class that only serves as a part
            faults[name] = error
    return samples, faults

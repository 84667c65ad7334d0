"""Reads dynamic fault trees in the Galileo format, as Storm and DFTCalc write it."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

from pdmpdsl.errors import ArgumentError, Source, suggest
from pdmpdsl.formats.galileo_inspections import GalileoTree, Round, WearingEvent
from pdmpdsl.formats.galileo_syntax import Statement, statements
from pdmpdsl.formats.text import check_size, decimal, fault, placed, warn
from pdmpdsl.language.component import Component
from pdmpdsl.language.laws import Exponential, Gamma, LogNormal, Weibull
from pdmpdsl.library.fault_tree import FaultTree
from pdmpdsl.library.fault_tree_events import BasicEvent
from pdmpdsl.library.fault_tree_gates import CONSTRAINTS, PRIORITY, Gate, reached

DIALECTS = ("storm", "dftcalc")
_MOST_PHASES = 100
_KINDS = {
    "and": "and", "or": "or", "not": "not", "xor": "xor", "seq": "sequence", "mutex": "mutex", "fdep": "dependency",
    **dict.fromkeys(("pand", "pand-incl", "pand-inc"), "priority-and"),
    **dict.fromkeys(("por", "por-incl", "por-inc"), "priority-or"),
    **dict.fromkeys(("csp", "wsp", "hsp", "spare"), "spare"),
}  # fmt: skip
_VOTE = re.compile(r"(\d{1,9})of(\d{1,9})|vot(\d{1,9})", re.ASCII)
_INSPECTION = re.compile(r"(\d{0,9})insp(.+)", re.ASCII)
_LAWS = {
    "lambda": ("lambda", "phases", "interval", "res"),
    "prob": ("prob",),
    "shape": ("shape", "rate"),
    "stddev": ("stddev", "mean"),
}
"""By the key that shows the law, all the keys that go with it."""
_ANY_LAW = ("dorm", "repair", "cov", "repl")
_RANGES = {
    "prob": (0, 1),
    "res": (0, 1),
    "mean": (-700, 700),
    "phases": (1, _MOST_PHASES),
    "cov": (1, 1),
    "repl": (1, 1),
}


def read_galileo(path: Path, top: str | None, dialect: str | None, crews: Any) -> FaultTree:
    if dialect is not None and dialect not in DIALECTS:
        raise ArgumentError(f"dialect={dialect!r} is no dialect of Galileo. {suggest(dialect, DIALECTS)}")
    return _Reader(path).tree(top, dialect, crews)


class _Reader:
    def __init__(self, path: Path) -> None:
        self.start: Source = (str(path), 1)
        self.top: Statement | None = None
        self.defined: dict[str, Statement] = {}
        self.gates: dict[str, Gate] = {}
        self.events: dict[str, dict[str, float]] = {}
        self.rounds: dict[str, Round] = {}
        for each in statements(path):
            self._read(each)
            check_size(each.source, len(self.events), len(self.gates))

    def _read(self, statement: Statement) -> None:
        source, (name, *words), settings, is_keyword = statement
        if is_keyword and name.lower() == "toplevel":
            if self.top is not None or len(words) != 1 or settings:
                raise fault(source, 'a file names its top event once, and alone. Write toplevel "System";')
            self.top = statement
            return
        if is_keyword and name == "param":
            raise fault(source, "`param` is not supported. Write numbers, and vary them with --set or sweep().")
        if name in self.defined:
            raise fault(source, f"{name!r} is already defined on line {self.defined[name].source[1]}. Rename one.")
        self.defined[name] = statement
        if not words:
            self.events[name] = _numbers(name, settings, source)
        elif not settings and (inspection := _INSPECTION.fullmatch(words[0].lower())):
            self.rounds[name] = _round(name, inspection, words[1:], source)
        else:
            with placed(source, f"{name!r}: "):
                self.gates[name] = _gate(name, words, settings, source)
            self.gates[name]._source = source

    def tree(self, top: str | None, dialect: str | None, crews: Any) -> FaultTree:
        if self.top is None and top is None:
            raise fault(self.start, 'the file does not name its top event. Add toplevel "System";')
        self._drop_constraints_from_inputs()
        rounds = {name: each for name in self.rounds if (each := self._effective(name))}
        inspected = {name for each in rounds.values() for name in each.events}
        events = {name: self._event(name, name in inspected) for name in self.events}
        dormancy = {name: each.get("dorm", float(dialect != "dftcalc")) for name, each in self.events.items()}
        options = {"top": top or (self.top and self.top.words[1]), "dormancy": dormancy, "crews": crews}
        with placed(self.top.source if self.top else self.start):
            if rounds or dialect == "dftcalc":
                tree: FaultTree = GalileoTree(self.gates, events, rounds, dialect == "dftcalc", **options)
            else:
                tree = FaultTree(self.gates, events, **options)
        if dialect is None:
            self._warn_of_dialects(tree)
        layout = tree._layout
        if ranked := sorted(layout.below(*layout.of_kind("spare")).keys() & layout.of_kind(*PRIORITY).keys()):
            warn(
                self.defined[ranked[0]].source,
                f"the priority gate {ranked[0]!r} lies under a spare gate. Once it can no longer fail, it stays in "
                "use; Storm then moves on to the next spare, and gives another figure.",
            )
        return tree

    def _drop_constraints_from_inputs(self) -> None:
        """They have no output. Some files list them under an `or` all the same, to draw them."""
        silent = {name for name, each in self.gates.items() if each.kind in CONSTRAINTS} | self.rounds.keys()
        for name, gate in self.gates.items():
            if gate.kind == "or" and (kept := tuple(each for each in gate.inputs if each not in silent)):
                gate.inputs = kept
            elif stray := self.rounds.keys() & set(gate.inputs):
                raise fault(self.defined[name].source, f"the inspection {min(stray)!r} has no output. Remove it here.")

    def _effective(self, name: str) -> Round | None:
        """The inspection with its events alone, unless it can never find anything."""
        source, schedule = self.defined[name].source, self.rounds[name]
        below = reached(schedule.events, lambda each: map(str, self.gates[each].inputs if each in self.gates else ()))
        for each in below:
            if each not in self.gates and (each not in self.events or each not in schedule.events):
                rule = "is under a gate that it lists, but is not listed" if each in self.events else "is no event"
                raise fault(source, f"{each!r} {rule}. List the events that {name!r} inspects.")
        events = [each for each in below if each in self.events]
        if any(self.events[each].get("interval") for each in events):
            return schedule._replace(events=events)
        if any("repair" in self.events[each] for each in events):
            raise fault(source, f"{name!r} finds nothing, so no repair would start. Give its events interval=1.")
        warn(
            source, f"the inspection {name!r} has no effect, as none of its events has interval=, the phase that shows."
        )
        return None

    def _event(self, name: str, is_inspected: bool) -> Component:
        given, source = self.events[name], self.defined[name].source
        phases, repair = int(given.get("phases", 1)), given.get("repair") or None
        rate = given.get("lambda", 0) * (1 - given.get("res", 0))
        if phases > 1 and (given.get("res") or (repair and is_inspected)):
            extra = "res=" if given.get("res") else "repair= under an inspection"
            raise fault(source, f"{name!r} has both phases= and {extra}, which is not supported. Remove one.")
        with placed(source, f"{name!r}: "):
            if is_inspected:
                if "lambda" not in given:
                    raise fault(source, f"{name!r} is inspected, which is supported only with lambda=. Give that.")
                return WearingEvent(rate, phases, int(given.get("interval", 0)), repair)
            life: Any = None
            if "shape" in given:
                life = Weibull(shape=given["shape"], scale=given["rate"])
            elif "stddev" in given:
                life = LogNormal(mu=given["mean"], sigma=given["stddev"])
            elif rate:
                life = Exponential(rate=rate) if phases == 1 else Gamma(shape=phases, scale=1 / rate)
            elif "lambda" in given:
                life = Exponential(rate=0)
            return BasicEvent(probability=given.get("prob"), life=life, repair=repair and Exponential(rate=repair))

    def _warn_of_dialects(self, tree: FaultTree) -> None:
        choice = 'choose dialect="storm" or "dftcalc" (--read dialect=storm).'
        can_wait = [name for name in getattr(tree, "dormancy", ()) if "prob" not in self.events[name]]
        if unsaid := [name for name in can_wait if "dorm" not in self.events[name]]:
            message = f"the spare {unsaid[0]!r} has no dorm=. It is hot (1), as in Storm; DFTCalc makes it cold (0)."
            warn(self.defined[unsaid[0]].source, f"{message} Give dorm=, or {choice}")
        layout = tree._layout
        spares = layout.of_kind("spare")
        for name, inputs in spares.items():
            primary = layout.below(inputs[0]) if spares.keys() & layout.parents[name] else {}
            if any(each in primary and self.events[each].get("dorm", 0) != 1 for each in can_wait):
                message = f"the spare gate {name!r} can itself be waiting. Its primary is then dormant, as in Storm"
                warn(self.defined[name].source, f"{message}; in DFTCalc it runs. To say which, {choice}")
                return


def _gate(name: str, words: list[str], settings: dict[str, str], source: Source) -> Gate:
    if len(settings) == 1:
        ((key, value),) = settings.items()
        if key == "pdep":
            return Gate("dependency", words, probability=_number(name, key, value, source))
        if key in ("pand<", "por<"):  # `pand<=` was read as a key, and its first input as the value
            return Gate(_KINDS[key[:-1]], [value, *words])  # type: ignore[arg-type]
    if settings:
        raise fault(source, f"{name!r} has both {words[0]!r} and {next(iter(settings))}=. A `;` may be missing.")
    kind, *inputs = words
    if vote := _VOTE.fullmatch(kind.lower()):
        if vote[2] and int(vote[2]) != len(inputs):
            raise fault(source, f"{name!r} is a vote of {kind}, but has {len(inputs)} inputs. Correct one of them.")
        return Gate("vote", inputs, k=int(vote[1] or vote[3]))
    if kind.lower() not in _KINDS:
        known = "and, or, 2of3, vot2, not, xor, pand, por, csp, wsp, hsp, fdep, pdep=, seq, mutex, insp"
        raise fault(source, f"{name!r} is a gate of kind {kind!r}, which is not supported. Use one of: {known}.")
    return Gate(_KINDS[kind.lower()], inputs)  # type: ignore[arg-type]


def _round(name: str, found: re.Match[str], events: list[str], source: Source) -> Round:
    pace, phases = decimal(found[2]), int(found[1] or 0)
    if pace is None or pace <= 0 or phases > _MOST_PHASES or not events:
        raise fault(
            source,
            f"{name!r} is the inspection {found[0]!r} of {len(events)} events. It needs events, a positive number and "
            f'at most {_MOST_PHASES} phases. Write insp3 "A" for a period of 3, or 2insp4 "A" for 2 phases of rate 4.',
        )
    return Round(phases, pace, events)


def _numbers(name: str, settings: dict[str, str], source: Source) -> dict[str, float]:
    law = next((key for key in _LAWS if key in settings), None)
    if law is None or (law in ("shape", "stddev") and not all(key in settings for key in _LAWS[law])):
        forms = "lambda=, prob=, shape= with rate= (Weibull), or mean= with stddev= (log-normal)"
        raise fault(source, f"{name!r} is neither a gate nor an event with a law. Give {forms}.")
    if strays := [key for key in settings if key not in (*_LAWS[law], *_ANY_LAW)]:
        raise fault(
            source,
            f"{name!r} has {strays[0]}=, which is not supported with {law}=. "
            f"{suggest(strays[0], (*_LAWS[law], *_ANY_LAW[:2]))}",
        )
    given = {key: _number(name, key, text, source) for key, text in settings.items()}
    if given.get("interval", 0) > given.get("phases", 1):
        raise fault(source, f"{name!r} has interval={settings['interval']}, which is past its last phase. Lower it.")
    return given


def _number(name: str, key: str, text: str, source: Source) -> float:
    top, slash, bottom = text.partition("/")
    value, divisor = decimal(top), decimal(bottom) if slash else 1.0
    if value is None or not divisor or not math.isfinite(value := value / divisor):
        raise fault(source, f"{name!r} has {key}={text}, which is not a number. Write it as 0.5 or 1e-4.")
    low, high = _RANGES.get(key, (0, math.inf))
    is_whole = key in ("phases", "interval")
    if not low <= value <= high or (is_whole and value % 1):
        span = f"of {low} or more" if high == math.inf else f"from {low} to {high}"
        rule = f"only {key}={low} is supported" if low == high else f"it must be a {'whole ' * is_whole}number {span}"
        raise fault(source, f"{name!r} has {key}={text}, but {rule}. Correct it.")
    return value

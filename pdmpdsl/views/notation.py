"""Terms and transitions as an engineer would write them on a drawing."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import COMPARISONS, ONE, TRUE, ZERO, Term, const, make, walk
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.inspection.outline import owner_of
from pdmpdsl.views.digits import plain
from pdmpdsl.views.part_names import part_name

_CHOICE, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _POWER, _ATOM = range(9)
# As written, with the sides swapped, negated, and both.
_SIGNS = {"lt": "<>≥≤", "le": "≤≥><", "eq": "==≠≠"}
_SYMBOLS = {"mu": "μ", "sigma": "σ", "error_factor": "error factor", "ceiling": "ceil", "elapsed": "Δt"}
_LARGEST_TERM = 400
_LONG_SUM = 8


def readable(term: Term) -> str:
    return Notation().text(term)


def words(text: str) -> Term:
    """A leaf that stands in a formula as that text."""
    return Term("words", (), text)


def _is_round(number: float) -> bool:
    return math.isclose(float(f"{number:.4g}"), number, rel_tol=1e-12)


def wrapped(lines: Iterable[str], width: int = 38, most_lines: int = 3) -> tuple[str, ...]:
    """Each line broken to the width, and cut short with an ellipsis if it goes on and on."""
    pieces = []
    for line in lines:
        count = math.ceil(len(line) / width) or 1
        clauses = re.split(r"(?<=,) (?=else )", line)
        if 1 < count <= len(clauses) <= most_lines and max(map(len, clauses)) <= width:
            pieces += clauses
            continue
        even = min(width, len(line) // count + 8)
        pieces += textwrap.wrap(
            line, even, max_lines=most_lines + 1, placeholder=" …", break_long_words=False, break_on_hyphens=False
        )
    return tuple(pieces)


def elided(pieces: list[str]) -> list[str]:
    """A long run such as a[0], a[1], ..., a[9] as its two ends."""
    if len(pieces) > 3 and (first := re.search(r"\d+(?=\D*$)", pieces[0])):
        before, after = pieces[0][: first.start()], pieces[0][first.end() :]
        if all(piece == f"{before}{index}{after}" for index, piece in enumerate(pieces, int(first[0]))):
            return [pieces[0], "…", pieces[-1]]
    return pieces


def _spread_over_choice(term: Term) -> Term:
    """Arithmetic on a choice between two numbers, as a choice between two numbers."""
    varying = [arg for arg in term.args if not arg.is_const]
    if term.op not in ("add", "mul", "div") or len(varying) != 1:
        return term
    choice = _spread_over_choice(varying[0])
    if choice.op != "where" or not (choice.args[1].is_const and choice.args[2].is_const):
        return term
    values = [make(term.op, *(arg if arg.is_const else value for arg in term.args)) for value in choice.args[1:]]
    return make("where", choice.args[0], *values)


def _factored(terms: tuple[Term, ...]) -> Iterator[Term]:
    """The terms of a long sum, in which neighbours with the same positive factor share it."""

    def factor(term: Term) -> Term | None:
        is_scaled = term.op == "mul" and term.args[0].is_const and term.args[0].value > 0
        return term.args[0] if is_scaled and len(terms) > _LONG_SUM else None

    for shared, group in groupby(terms, factor):
        run = list(group)
        if shared is None:
            yield from run
        else:
            yield make("mul", shared, make("add", *[make("mul", *each.args[1:]) for each in run]))


@dataclass(frozen=True)
class Notation:
    """Paths are written as seen from the component `inside`. A variable in `ages` is the age of that transition."""

    inside: str = ""
    ages: Collection[str] = ()
    digits: int = 4
    """For numbers that do not end within seven."""
    by_name: bool = False
    """Whether a part in a list or a dict goes by its name, and not by its path."""

    def path(self, path: str) -> str:
        path = path.removeprefix(f"{self.inside}.") if self.inside else path
        owner = owner_of(path) if self.by_name else ""
        return part_name(owner) + path[len(owner) :] if "[" in owner else path

    def text(self, term: Term) -> str:
        is_huge = any(count >= _LARGEST_TERM for count, _ in enumerate(walk(term)))
        return "(too long to show)" if is_huge else self._written(term)[0]

    def flow(self, path: str, velocity: Term) -> str:
        name = self.path(path)
        return f"d{name if len(name) < 3 else f'({name})'}/dt = {self.text(velocity)}"

    def trigger(self, transition: FlatTransition) -> list[str]:
        """What sets a transition off, in a line or a few."""
        value, lines = transition.value, []
        if transition.trigger == "rate":
            lines.append(f"rate {self._rate(make('mul', transition.speed, value))}")
        elif transition.trigger == "when":
            condition = make("and", transition.guard, value)
            return ["at once" if condition == TRUE else f"when {self.text(condition)}"]
        elif transition.trigger == "at":
            lines.append(self._calendar(transition))
        elif transition.trigger != "fired":
            lines.append(self.text(value) if transition.trigger == "law" else f"after {self.text(value)}")
            lines += [f"on the clock {self.path(transition.clock)}"] if transition.clock else []
            lines += [f"ageing at {self.text(transition.speed)}"] if transition.speed != ONE else []
            lines += [f"first from age {self.text(transition.initial_age)}"] if transition.initial_age != ZERO else []
        return lines + ([f"if {self.text(transition.guard)}"] if transition.guard != TRUE else [])

    def _rate(self, rate: Term) -> str:
        """One that was given as a round mean time is shown as one over that: 1/12000, and not 8.333e-5."""
        if rate.is_const and 0 < rate.value < 1 and not _is_round(rate.value) and _is_round(1 / rate.value):
            return f"1/{self.text(const(float(f'{1 / rate.value:.4g}')))}"
        return self.text(rate)

    def outcome(self, weight: Term, resets: Iterable[tuple[str, Term]]) -> list[str]:
        """The probability of one branch of a jump, and the new values that it gives."""
        chance = [] if weight == ONE else [f"{'if' if weight.is_condition else 'with probability'} {self.text(weight)}"]
        return chance + [f"{self.path(path)} ← {self.text(value)}" for path, value in resets if path not in self.ages]

    def _calendar(self, transition: FlatTransition) -> str:
        dates = [self.text(date) for date in transition.dates]
        if transition.period is None:
            return f"at t = {', '.join(dates if len(dates) < 6 else [*dates[:3], '…', dates[-1]])}"
        return f"every {self.text(transition.period)}" + f" from {dates[0]}" * (
            transition.dates[0] != transition.period
        )

    def _within(self, term: Term, level: int) -> str:
        text, own = self._written(term)
        return f"({text})" if own < level else text

    def _written(self, term: Term) -> tuple[str, int]:
        term = _spread_over_choice(term)
        op, args = term.op, term.args
        if op == "const":
            is_short = float(f"{term.value:.7g}") == term.value
            size = plain(abs(term.value), 7 if is_short else self.digits)
            return (size, _ATOM) if term.value >= 0 else (f"−{size}", _PRODUCT)
        if op == "law":
            return self._law(term), _ATOM
        if op == "words":
            return term.value, _ATOM
        if not args:
            name = self.path(join_path(*term.value) if op == "mode" else term.value or _SYMBOLS.get(op, op))
            return f"age({name})" if op == "var" and term.value in self.ages else name, _ATOM
        if op in COMPARISONS or (op == "not" and args[0].op in COMPARISONS):
            return self._comparison(args[0] if op == "not" else term, op == "not"), _COMPARE
        if op == "not":
            return f"not {self._within(args[0], _COMPARE)}", _NOT
        if op in ("and", "or"):
            return f" {op} ".join(elided([self._within(arg, _NOT) for arg in args])), _AND if op == "and" else _OR
        if op == "where":
            then, condition = self._within(args[1], _COMPARE), self._within(args[0], _OR)
            return f"{then} if {condition}, else {self._within(args[2], _CHOICE)}", _CHOICE
        return self._arithmetic(term)

    def _comparison(self, term: Term, negated: bool) -> str:
        swapped = not term.args[0].variables and bool(term.args[1].variables) or term.args[0].is_const
        left, right = (self._within(side, _SUM) for side in (reversed(term.args) if swapped else term.args))
        return f"{left} {_SIGNS[term.op][swapped + 2 * negated]} {right}"

    def _arithmetic(self, term: Term) -> tuple[str, int]:
        op, args = term.op, term.args
        if op == "add":
            pieces = sorted(
                elided([self._within(arg, _SUM) for arg in _factored(args)]), key=lambda piece: piece.startswith("−")
            )
            return pieces[0] + "".join(f" − {p[1:]}" if p.startswith("−") else f" + {p}" for p in pieces[1:]), _SUM
        if op == "mul" and args[0] == const(-1):
            return f"−{self._within(make('mul', *args[1:]), _PRODUCT)}", _PRODUCT
        if op == "mul":
            return "·".join(self._within(arg, _PRODUCT) for arg in args), _PRODUCT
        if op == "div":
            return f"{self._within(args[0], _PRODUCT)} / {self._within(args[1], _POWER)}", _PRODUCT
        if op == "pow" and args[1] == const(0.5):
            return f"√{self._within(args[0], _ATOM)}", _POWER
        if op == "pow":
            power = {const(2): "²", const(3): "³"}.get(args[1]) or f"^{self._within(args[1], _ATOM)}"
            return self._within(args[0], _ATOM) + power, _POWER
        if op == "table":
            return self._table(term), _ATOM
        if term.value == "Mod":
            return f"{self._within(args[0], _POWER)} mod {self._within(args[1], _POWER)}", _PRODUCT
        inner = ", ".join(self._within(arg, _OR) for arg in args)
        return f"{_SYMBOLS.get(term.value, term.value.lower())}({inner})", _ATOM

    def _table(self, term: Term) -> str:
        values, period = term.value.values, term.value.period
        low, high = (self.text(const(each)) for each in (values.min(), values.max()))
        text = f"{len(values):,} values from {low} to {high}" + (f", every {period:g}" if period < math.inf else "")
        return f"profile({text}{'' if term.args[0].op == 'now' else f', at {self.text(term.args[0])}'})"

    def _law(self, law: Term) -> str:
        form = law.value
        if form.family == "Hazard":
            return f"hazard {self.text(law.args[0])}"
        given = [
            f"{_SYMBOLS.get(k, k)} {self._within(arg, _SUM)}" for k, arg in zip(form.keywords, law.args, strict=True)
        ]
        return f"{form.title}({', '.join(given) or form.summary})"

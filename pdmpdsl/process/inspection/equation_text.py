"""Lines of a mode's equations, as text and as LaTeX."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from pdmpdsl.process.inspection.closed_forms import DURATION, TIME


@dataclass(frozen=True)
class Statement:
    """`subject` is a variable for a velocity or a flow, and a transition's path for a rate or a forced jump."""

    kind: Literal["velocity", "Jacobian", "divergence", "flow", "rate", "forced"]
    subject: Any
    expression: Any

    def text(self) -> str:
        heads = {"velocity": "d {}/dt =", "flow": "{} after dt =", "rate": "rate of {} =", "forced": "{} when"}
        return f"{heads.get(self.kind, self.kind + ' =').format(self.subject)} {_Text().doprint(self.expression)}"

    def latex(self) -> str:
        printer = _Latex({"mul_symbol": "dot"})
        name = latex_text(self.subject) if isinstance(self.subject, str) else printer.doprint(self.subject)
        heads = {
            "velocity": rf"\frac{{d}}{{dt}}\,{name} &=",
            "flow": rf"{name}\,(t + \Delta t) &=",
            "rate": rf"\lambda_{{{name}}} &=",
            "forced": rf"{name} &\text{{ when }}",
        }
        head = heads.get(self.kind, rf"\text{{{self.kind}}} &=")
        return f"{head} {printer.doprint(self.expression)}"


def mantissa_and_power(number: Any) -> tuple[str, int]:
    """Six digits of a number, and the power of ten that goes with them."""
    mantissa, _, power = f"{float(number):.6g}".partition("e")
    return mantissa, int(power or 0)


def age_of(symbol: Any) -> str | None:
    """The path of the transition whose age a symbol is."""
    return symbol.name[4:-1] if symbol.name.startswith("age(") else None


class _Text(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.6g}"

    def _print_MatrixBase(self, matrix: Any) -> str:
        return self._print(matrix.tolist())


class _Latex(LatexPrinter):
    def _print_Float(self, number: Any) -> str:
        mantissa, power = mantissa_and_power(number)
        return rf"{mantissa} \cdot 10^{{{power}}}" if power else mantissa

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if path := age_of(symbol):
            return rf"\tau_{{{latex_text(path)}}}"
        return {TIME: "t", DURATION: r"\Delta t"}.get(symbol) or latex_text(symbol.name)


def latex_text(text: str) -> str:
    """Upright text in which no character is a command."""
    signs = {"\\": r"\backslash ", "~": r"\sim ", "^": r"\hat{}", " ": r"\ ", "<": r"\lt ", ">": r"\gt "}
    signs |= {sign: f"\\{sign}" for sign in "_{}$&#%"}
    return rf"\mathrm{{{''.join(signs.get(character, character) for character in text)}}}"


def aligned(rows: list[str]) -> str:
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"

"""The audit's figures, as they stand in docs/validation.md."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from benchmarks.audit.families import FAMILIES
from benchmarks.audit.judging import Verdict
from benchmarks.audit.spellings import IDEAS

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
_START, _END = "<!-- audit: start -->", "<!-- audit: end -->"
_WITHOUT_FIGURES = {
    "unsupported": "left to simulation",
    "refused": "refused with an error",
    "hung": "stopped far past the time limit",
    "crashed": "crashed",
}


def _answered(verdicts: Sequence[Verdict]) -> list[Verdict]:
    return [each for each in verdicts if each.has_figures]


def _within(verdicts: Sequence[Verdict]) -> int:
    return sum(each.ratio <= 1 for each in _answered(verdicts))


def _worst(verdicts: Sequence[Verdict]) -> str:
    return f"{max(each.ratio for each in _answered(verdicts)):,.2f}" if _answered(verdicts) else ""


def _table(headings: str, rows: Sequence[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    return "\n".join([f"| {headings} |", "|---" * (headings.count("|") + 1) + "|", *lines])


def _summary(verdicts: Sequence[Verdict], spellings: Sequence[Verdict]) -> str:
    converged = [each for each in verdicts if each.outcome == "converged"]
    groups = {
        "Random models that converged": converged,
        "Of those, the ones with a sharp reference": [each for each in converged if each.is_sharp],
        "Random models that did not converge": [each for each in verdicts if each.outcome == "unconverged"],
        "Spellings that were solved": [each for each in _answered(spellings) if each.kind != "simulated"],
        "Spellings that were simulated": [each for each in _answered(spellings) if each.kind == "simulated"],
    }
    rows = [(label, f"{len(own):,}", f"{_within(own):,}", _worst(own)) for label, own in groups.items()]
    return _table("Results | Number | Within their error | Worst ratio", rows)


def _by_kind(heading: str, verdicts: Sequence[Verdict], makers: Mapping[str, Callable[..., object]]) -> str:
    rows = []
    for name, maker in makers.items():
        if own := [each for each in verdicts if each.family == name]:
            counts = len(own), len(_answered(own)), sum(each.outcome == "converged" for each in own), _within(own)
            rows.append((f"`{name}`", (maker.__doc__ or "").partition("\n")[0], *counts, _worst(own)))
    return _table(f"{heading} | Model | Tried | With figures | Converged | Within their error | Worst ratio", rows)


def _without_figures(subject: str, verdicts: Sequence[Verdict]) -> str:
    outcomes = Counter(each.outcome for each in verdicts)
    fates = [f"{outcomes[outcome]} {words}" for outcome, words in _WITHOUT_FIGURES.items() if outcomes[outcome]]
    ending = f"these gave no figures: {', '.join(fates)}" if fates else "all gave figures"
    return f"Of the {len(verdicts):,} {subject}, {ending}."


def figures(verdicts: Sequence[Verdict], command: str, spellings: Sequence[Verdict] = ()) -> str:
    answered = _answered([*verdicts, *spellings])
    share = 1000 * _within(answered) // max(len(answered), 1) / 10  # rounded down, so that a miss never reads as 100%
    misses = [f"`{each.family} {each.seed}`" for each in verdicts if each.ratio > 1]
    misses += [f"spelling `{each.seed}`" for each in spellings if each.ratio > 1]
    paragraphs = [
        f"**The true error was within the reported one in {_within(answered):,} of {len(answered):,} results "
        f"({share:g}%), and the worst ratio was {_worst(answered) or 'none'}.** That counts every result, converged or "
        f"not, of the random models and of the spellings. The command was `{command}`.",
        _summary(verdicts, spellings),
        f"{_without_figures('random models', verdicts)} {_without_figures('spellings', spellings)} "
        f"Outside their reported error: {', '.join(misses) or 'none'}.",
        _by_kind("Family", verdicts, FAMILIES),
        *[_by_kind("Spellings of", spellings, IDEAS)] * bool(spellings),
    ]
    return "\n\n".join(paragraphs)


def rewrite(text: str) -> None:
    before, rest = PAGE.read_text(encoding="utf-8").split(_START)
    PAGE.write_text(f"{before}{_START}\n{text}\n{_END}{rest.split(_END)[1]}", encoding="utf-8")

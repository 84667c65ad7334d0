"""The audit's figures, as they stand in docs/validation.md."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks.audit.judging import Verdict

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
_START, _END = "<!-- audit: start -->", "<!-- audit: end -->"


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({100 * part / whole:.1f}%)" if whole else "none"


def _row(label: str, verdicts: Sequence[Verdict]) -> str:
    cells = [label, str(len(verdicts))]
    for outcome in ("converged", "unconverged"):
        ratios = [each.ratio for each in verdicts if each.outcome == outcome]
        kept = sum(ratio <= 1 for ratio in ratios)
        cells += [str(len(ratios)), str(kept), f"{max(ratios):.2g}"] if ratios else ["0", "", ""]
    return f"| {' | '.join(cells)} | {sum(not each.has_figures for each in verdicts)} |"


def _table(heading: str, verdicts: Sequence[Verdict], field: str) -> str:
    columns = "Models | Converged | Within | Worst ratio | Not converged | Within | Worst ratio | No figures"
    labels = dict.fromkeys(getattr(each, field) for each in verdicts)
    rows = [_row(label, [each for each in verdicts if getattr(each, field) == label]) for label in labels]
    return "\n".join([f"| {heading} | {columns} |", "|---" * 9 + "|", *rows])


def figures(verdicts: Sequence[Verdict], command: str, spellings: Sequence[Verdict] = ()) -> str:
    answered = [each for each in (*verdicts, *spellings) if each.has_figures]
    converged, rest = (
        [each for each in verdicts if each.outcome == outcome] for outcome in ("converged", "unconverged")
    )
    kept = lambda group: _share(sum(each.ratio <= 1 for each in group), len(group))
    worst = lambda group: f"{max((each.ratio for each in group), default=0):.2g}"
    outcomes = Counter(each.outcome for each in verdicts)
    broken = ", ".join(f"`{each.family} {each.seed}`" for each in verdicts if each.ratio > 1)
    lines = [
        f"From `{command}`:",
        "",
        f"- **Of all results, converged or not and with the spellings, the true error was within the reported one in "
        f"{kept(answered)}, and the worst ratio was {worst(answered)}.**",
        f"- Of the random models, {_share(len(converged), len(verdicts))} converged. Of those, {kept(converged)} were "
        f"within, and the worst ratio was {worst(converged)}.",
        f"- The reference was sharp for {_share(sum(each.is_sharp for each in converged), len(converged))}. Of those, "
        f"{kept([each for each in converged if each.is_sharp])} were within.",
        f"- Of the results that did not converge, {kept(rest)} were within, and the worst ratio was {worst(rest)}.",
        f"- No figures: {outcomes['unsupported']} left to simulation, {outcomes['refused']} refused with an error, "
        f"{outcomes['hung']} stopped far past the time limit, {outcomes['crashed']} crashed.",
        f"- Outside their reported error: {broken or 'none'}.",
    ]
    tables = [_table("Family", verdicts, "family"), _table("Reference", verdicts, "kind")]
    if spellings:
        lines.append(_spellings(spellings))
        tables.append(_table("Spellings of", spellings, "family"))
    return "\n\n".join(["\n".join(lines), *tables])


def _spellings(verdicts: Sequence[Verdict]) -> str:
    outcomes, simulated = Counter(each.outcome for each in verdicts), sum(each.kind == "simulated" for each in verdicts)
    wrong = ", ".join(f"`{each.seed}`" for each in verdicts if each.ratio > 1)
    return (
        f"- Of {len(verdicts):,} spellings, {simulated} were simulated, {outcomes['refused']} were refused, "
        f"and {outcomes['crashed']} crashed. Outside their reported error: {wrong or 'none'}."
    )


def rewrite(text: str) -> None:
    before, rest = PAGE.read_text(encoding="utf-8").split(_START)
    PAGE.write_text(f"{before}{_START}\n{text}\n{_END}{rest.split(_END)[1]}", encoding="utf-8")

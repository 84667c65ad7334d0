"""A model's own statement, as tables: its parts, parameters, equations, jumps and measures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pdmpdsl.core.terms import FALSE, ONE, ZERO, Term, name
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.inspection.outline import Outline
from pdmpdsl.process.inspection.state_graph import LastingGraph, is_never
from pdmpdsl.views.definitions import definitions_used, keeping_names, variable_lines
from pdmpdsl.views.notation import Notation, elided
from pdmpdsl.views.plain_words import PlainWords
from pdmpdsl.views.tables import Column, Table

_MOST_ROWS = 120
_MOST_MODES = 12


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    every = list(rows)
    columns = tuple(Column(header, [row[index] for row in every]) for index, header in enumerate(headers))
    return Table(columns, title).head(_MOST_ROWS)


def _notation(model: FlatModel) -> Notation:
    return Notation(ages={each.path for each in model.transitions})


def parts_table(whole: Outline) -> Table:
    kinds = defaultdict(list)
    for part in whole.model.parts[1:]:
        if part.path not in whole.internals:
            kinds[part.kind, first_paragraph(part.doc)].append(part.path)
    rows = []
    for (kind, doc), paths in kinds.items():
        names = elided(paths)
        rows.append((", ".join(names[:8]) + f" and {len(names) - 8:,} more" * (len(names) > 8), kind, doc))
    return _table("Components", ("path", "kind", "description" * any(row[2] for row in rows)), rows)


def first_paragraph(doc: str) -> str:
    return " ".join(doc.partition("\n\n")[0].split())


def parameters_table(model: FlatModel) -> Table:
    """The arguments of a law that is itself a parameter are shown in that law."""
    notation, parameters = replace(_notation(model), digits=10), set(model.parameters)
    inline = model.inliner(keeping_names(model).definitions)
    paths = [path for path in model.parameters if path.rpartition(".")[0] not in parameters]
    return _table("Parameters", ("path", "value"), ((path, notation.text(inline(name(path)))) for path in paths))


def equations_table(whole: Outline) -> Table:
    """The variables, the named expressions that the model uses, and the measures."""
    model = PlainWords(whole).model
    notation = _notation(model)
    moving = [each for each in model.variables if each.velocity != ZERO and each.path not in notation.ages]
    rows = [("variable", line) for line in variable_lines(model, notation)]
    rows += [("flow", notation.flow(each.path, each.velocity)) for each in moving]
    used: set[Term] = set()

    def noted(term: Term) -> Term:
        used.update(term.leaves)
        return term

    for each in model.transitions:
        each.mapped(noted)
    for measure in model.measures.values():
        measure.mapped(noted)
    used.update(*(each.velocity.leaves for each in moving))
    rows += [("definition", f"{path} = {notation.text(term)}") for path, term in definitions_used(model, used).items()]
    rows += [("measure", f"{key} = {_meaning(measure, notation)}") for key, measure in model.measures.items()]
    return _table("Equations", ("", ""), rows)


def _meaning(measure: FlatMeasure, notation: Notation) -> str:
    def weighted(weight: Term, what: str) -> str:
        return what if weight == ONE else f"{notation.text(weight)} × {what}"

    value = notation.text(measure.value)
    before = "" if measure.before == FALSE else f" before ({notation.text(measure.before)})"
    counts = measure.entries or measure.firings or measure.stays
    summed = [f"the mean of ({value})"] if measure.value != ZERO or not counts else []
    summed += [
        weighted(w, f"stays in ({notation.text(held)}) that last {notation.text(length)}, per unit time")
        for w, held, length in measure.stays
    ]
    summed += [weighted(w, f"entries into ({notation.text(entered)}) per unit time") for w, entered in measure.entries]
    summed += [weighted(w, f"firings of {path} per unit time") for w, path in measure.firings]
    meaning = {
        "probability": f"P({value})",
        "mean": " + ".join(summed),
        "reached": f"P(({value}) has held by t{before})",
        "unreached": f"P(({value}) has never held by t)",
        "mean_time": f"the mean time until ({value})",
        "mean_stay": f"P({value}) in the long run, over the {' + '.join(summed[-1:])}",
    }[measure.kind]
    meaning += f", discounted at the rate {notation.text(measure.discount)}" * (measure.discount != ZERO)
    return (
        meaning
        + {"instant": "", "cumulative": ", summed over [0, t]", "average": ", averaged over [0, t]"}[measure.over]
        + f", discounted at the rate {notation.text(measure.discount)}" * (measure.discount != ZERO)
    )


def jumps_table(whole: Outline) -> Table:
    model = PlainWords(whole).model
    notation, rows = _notation(model), []
    for each in model.transitions:
        if not is_never(each):
            targets = [target + f" ({notation.text(weight)})" * (weight != ONE) for target, weight in each.branches]
            route = f"{each.source} → {' or '.join(targets)}" if targets else ""
            fires = [f"fires {', '.join(elided(list(each.fire)))}"] if each.fire else []
            details = notation.trigger(each) + notation.outcome(ONE, each.resets) + fires
            rows.append((each.path, route, "; ".join(details) or "only when fired"))
    return _table("Jumps", ("path", "modes", "timing and effect"), rows)


def flows_table(graph: LastingGraph) -> Table:
    """By mode, if there are few: each velocity, and where it carries the variable if that takes working out."""
    rows = []
    notation = _notation(graph.model)
    for modes in graph.moves if len(graph.moves) <= _MOST_MODES else ():
        field = {each.path: graph.stepper.at(each.velocity, modes) for each in graph.model.variables}
        moving = [path for path, velocity in field.items() if velocity != ZERO and path not in notation.ages]
        solved = _solutions(field) if moving else {}
        for path in moving:
            label = graph.stepper.label(modes) if path == moving[0] else ""
            rows.append(
                (label, notation.flow(path, field[path]), notation.text(solved[path]) if solved else "no closed form")
            )
    return _table("Flows by mode", ("mode", "velocity", "value Δt later, within bounds"), rows)


def _solutions(field: dict[str, Term]) -> dict[str, Term]:
    from pdmpdsl.process.inspection.equations import flow_terms

    return flow_terms(field) or {}

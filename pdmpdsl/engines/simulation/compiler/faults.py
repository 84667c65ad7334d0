"""Turns a kernel's fault into an error that names the member."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.compiler.program import Program
from pdmpdsl.engines.simulation.kernels import record
from pdmpdsl.engines.simulation.kernels.batches import Fault
from pdmpdsl.errors import ModelError, PdmpError, SolverError


class BlowUpError(ModelError):
    """A variable left the range of numbers."""


def error_for(program: Program, fault: Fault) -> PdmpError:
    model, tables, culprit = program.model, program.executable.tables, fault.culprit
    when, found = f"at t = {fault.time:.6g}", f"{fault.evidence:.6g}"
    if fault.kind == record.BAD_PACE:
        return _bad_pace(program, program.transitions[tables["timer_transition"][culprit]].path, found, when)
    if fault.kind == record.BAD_WEIGHTS:
        return model.error(
            program.transitions[culprit].path,
            f"the weights of a random target must be zero or more and sum to 1, but {when} a weight or their sum is "
            f"{found}. Write the last as 1 - p, and keep p between 0 and 1.",
        )
    if fault.kind == record.BAD_DRAW:
        return model.error(
            program.transitions[culprit].path,
            f"{when} an argument of {program.laws[int(fault.evidence)]} is outside what that law allows. "
            "Keep it in range with where() or sympy.Max.",
        )
    if fault.kind in (record.BAD_VARIABLE, record.BAD_SLOPE):
        return _bad_flow(program, fault, when)
    if fault.kind == record.BAD_SWITCH:
        return model.error("", f"the threshold in `{program.switches[culprit]}` is not a number {when}. Correct it.")
    if fault.kind == record.BAD_MEASURE:
        name = list(model.measures)[culprit]
        return model.error(name, f"this measure is not a number (nan) {when}. Limit its formula with where().")
    if fault.kind == record.BAD_QUEUE:
        path = program.queues[culprit].path
        return model.error(path, f"its size or a priority is not a number (nan) {when}. Limit it with where().")
    if fault.kind == record.INTERRUPTED:
        return SolverError("the simulation was interrupted.")
    names = [program.transitions[index].path for index in fault.recent if index in program.own]
    if not names:
        thresholds = ", ".join(f"`{each}`" for each in dict.fromkeys(program.switches))
        return model.error("", f"{when} the flow chatters on a threshold ({thresholds}). Move the thresholds apart.")
    how = "set each other off without end" if fault.kind == record.ENDLESS else "come ever faster, so that time stops"
    return model.error(
        names[0],
        f"{when} the jumps {', '.join(names)} {how}. Move their thresholds apart, or put a delay between them.",
    )


def _bad_pace(program: Program, path: str, found: str, when: str) -> ModelError:
    is_rate = any(each.path == path and each.trigger == "rate" for each in program.transitions)
    return program.model.error(
        path,
        f"the {'rate' if is_rate else 'speed'} must be finite, and zero or more, but is {found} {when}. "
        "A negative or undefined value needs a limit: use where(), sympy.Max or bounds on the variable.",
    )


def _bad_flow(program: Program, fault: Fault, when: str) -> ModelError:
    tables, model = program.executable.tables, program.model
    component = fault.culprit - tables["closed"]
    is_component = fault.kind == record.BAD_SLOPE and component >= 0
    name = program.components[component] if is_component else program.variables[fault.culprit]
    if is_component and component >= tables["first_gap"]:
        return model.error("", f"`{name}` blows up or is not a number {when}. Limit its formula with where().")
    if is_component and component >= tables["first_age"]:
        return _bad_pace(program, name, f"{fault.evidence:.6g}", when)
    if math.isnan(fault.evidence):
        return model.error(name, f"its value or its flow is not a number (nan) {when}. Limit the formula with where().")
    error = model.error(name, f"it blows up {when}. Give it bounds=, or correct its flow and resets.")
    return BlowUpError(str(error), error.source)

"""The names, arguments and flags that have been released. A row may grow, but never lose or reorder a word."""

import inspect
import re

import pytest
import typer

import pdmpdsl
from pdmpdsl.cli.commands import app

# A name, its positional arguments in order, and after a star its keywords.
SIGNATURES = """
Average measure
Characteristics step * max_modes max_memory time_limit cell_size cells domain viscosity transport flow
Crew size * priority preemptive
Cumulative measure
Empirical samples
Every period first
Exponential * rate mean
FiniteVolume order cells domain max_modes max_memory time_limit decompose lump transform
Flow variable velocity during
Frequency event
Gamma * shape scale mean
Hazard function
Implicit step * max_modes max_memory time_limit cell_size cells domain viscosity variation
Jump * rate after when at guard speed initial_age clock reset fire
KOutOfN k parts * crews beta shock load_sharing ageing_while_down demand failure_cost downtime_cost
LogNormal * mu sigma mean cv median error_factor
Mean expression
MeanTimeTo condition
Mode initial
MonteCarlo histories seed workers executor max_events
Network graph * source target crews beta shock load_sharing ageing_while_down demand failure_cost downtime_cost
Parallel parts * crews beta shock load_sharing ageing_while_down demand failure_cost downtime_cost
Parameter default * bounds integer
Probability condition
ProofTested * life test_interval first_test repair detected_life detection coverage overhaul_interval
    initial_age failure_cost test_cost downtime_cost
Reached condition before
SemiMarkov step multiples * max_modes max_memory time_limit
Series parts * crews beta shock load_sharing ageing_while_down demand failure_cost downtime_cost
Standby parts * needed dormancy switch_failure switch_repair switch_back crews beta shock ageing_while_down
    demand failure_cost downtime_cost
Throttle target * guard speed
Uniform * low high
Unit * life repair initial_age replace_at replacement repair_effect kijima capacity failure_cost
    replacement_cost downtime_cost
Variable initial bounds
Weibull * shape scale mean
at_least k
block_diagram model
convergence_study model methods times measure reference rtol
cross_check model times measures method simulation rtol
discretize model method times measures rtol
equations model max_modes
explain model times measures method rtol
importance model at method rtol
members component kind
minimal_cut_sets model max_order
optimize model measure bounds at method rtol * maximize target
propagate model laws times measures method rtol * samples percentiles seed workers executor
report model times measures method rtol * title description ranking
sensitivity model measure at method rtol * parameters
solve model times measures method rtol
state_diagram model view max_modes
state_graph model max_modes
steady_state model measures method rtol
sweep model grid times measures method rtol * workers executor
trajectory model until seed
where condition then otherwise
with_parameters model values
"""
OTHER_NAMES = """
ArgumentError Component ConvergenceWarning LimitError Marginal ModelError ModelWarning NoSteadyStateError
PdmpError PdmpWarning Result SolverError Transition UnknownNameError UnsupportedModelError now
"""
COMMANDS = """
new
solve --until --points --at --measure -m --set --rtol --output -o --method --histories --seed --scheduler
    --check
steady --measure -m --set --rtol --output -o --method --histories --seed --scheduler --check
sweep --vary --until --measure -m --set --rtol --output -o --method --histories --seed --scheduler
explain --until --measure -m --set --rtol --method
diagram --output -o --view --max-modes --set
report --output -o --until --title --ranking --no-ranking --measure -m --set --rtol --method --histories --seed
    --scheduler
"""


def rows(text):
    return {name: words for name, *words in map(str.split, re.split(r"\n(?=\S)", text.strip()))}


def test_no_name_is_gone():
    assert {*rows(SIGNATURES), *OTHER_NAMES.split()} <= set(pdmpdsl.__all__)


@pytest.mark.parametrize(("name", "words"), rows(SIGNATURES).items())
def test_no_argument_is_gone_or_moved(name, words):
    parameters = inspect.signature(getattr(pdmpdsl, name)).parameters
    positional = words[: words.index("*")] if "*" in words else words
    assert [each.name for each in parameters.values() if each.kind < each.VAR_POSITIONAL][
        : len(positional)
    ] == positional
    assert set(words) - {"*"} <= set(parameters)


@pytest.mark.parametrize(("name", "flags"), rows(COMMANDS).items())
def test_no_flag_is_gone(name, flags):
    command = typer.main.get_command(app).commands[name]
    assert set(flags) <= {flag for each in command.params for flag in each.opts + each.secondary_opts}

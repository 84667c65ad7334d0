"""A mistake names the member, the value, the rule and the fix."""

import math
import re
import textwrap

import numpy as np
import pytest
import sympy
from scipy import stats

import pdmpdsl
from models.pump import Pump
from pdmpdsl import ArgumentError, Component, Mode, ModelError, ModelWarning, UnknownNameError, with_parameters
from pdmpdsl.process.flattening.flatten import flatten

NAMES = (
    "Average Component Cumulative Empirical Every Exponential Flow Frequency Gamma Hazard Jump LogNormal Mean Mode "
    "Parameter Probability Reached Throttle Uniform Variable Weibull at_least"
)
HEAD = """\
class Plant(Component):
    a = Pump(); b = Pump(); level = Variable(initial=1, bounds=(0, 9))
    on = Mode(initial=True); off = Mode()
"""


def build(body):
    names = {name: getattr(pdmpdsl, name) for name in NAMES.split()}
    names |= {"Pump": Pump, "math": math, "np": np, "stats": stats, "sympy": sympy}
    exec(compile(HEAD + textwrap.indent(body, "    ") + "\nmodel = Plant()", "plant.py", "exec"), names)
    return flatten(names["model"])


# The declaration, then what the message must say, in order.
MISTAKES = [
    ("k = Parameter(2); f = on.to(off, after=Hazard(lambda age: k * age))", "Plant.f: ", "'k'", "self.k"),
    ("f = on.to(off, after=Weibull(shape=-2, scale=1))", "Plant.f: ", "shape of Weibull must be positive", "-2"),
    ("k = Parameter(-2); f = on.to(off, after=Weibull(shape=k, scale=1))", "Plant.f: ", "must be positive", "-2"),
    ("f = on.to({off: 80, on: 20}, rate=1)", "Plant.f: ", "between 0 and 1", "80", "Write 0.8"),
    ("p = Parameter(80); f = on.to({off: p, on: 1 - p}, rate=1)", "Plant.f: ", "between 0 and 1", "off is 80"),
    ("f = on.to({off: 0.5, on: 0.4}, rate=1)", "Plant.f: ", "must sum to 1", "0.9", "1 - p"),
    ("f = on.to(off, rat=1)", "Plant.f: ", "no keyword 'rat'", "Did you mean 'rate'"),
    ("c = Pump(lief=3)", "Plant.c: ", "no parameter 'lief'", "3", "Did you mean 'life'"),
    ("f = on.to(off, after=Weibull(shap=2, scale=1))", "Plant.f: ", "shap=2", "Weibull(shape=, scale=)"),
    (
        "f = on.to(off, after=LogNormal(2, 0.8))",
        "Plant.f: ",
        "(mu=, sigma=)",
        "(mean=, cv=)",
        "(median=, error_factor=)",
    ),
    ("up = a.up and b.up", "Plant.up: ", "`a.up` has no truth value", "`a & b`"),
    ("up = not a.down", "Plant.up: ", "`~a`"),
    ("if level > 0:\n    r = 1", "Plant", "`level > 0` has no truth value", "where(condition, x, y)"),
    ("r = math.exp(level)", "Plant.r: ", "`level` has no value", "sympy.exp(x)"),
    ("r = lambda self: math.exp(self.level)", "Plant.r: ", "sympy.exp(x)"),
    ("r = max(level, 1)", "Plant.r: ", "sympy.Min(x, y)"),
    ("r = 1 < level < 3", "Plant.r: ", "(a < x) & (x < b)"),
    ("r = level > 0 & on", "Plant.r: ", "the number 0", "parentheses"),
    ("r = on & level > 0", "Plant.r: ", "`level` is a number, used as a condition", "parentheses"),
    ("k = Parameter(1); r = level > k & on", "Plant.r: ", "compares a number with a condition", "parentheses"),
    ("k = Parameter(5); r = k & on", "Plant.r: ", "`k` is a number, used as a condition"),
    ("r = sympy.Piecewise((1, level > 0), (2, True))", "Plant.r: ", "where(condition, x, y)"),
    ("r = level * sympy.Symbol('y')", "Plant.r: ", "symbol y is not part of the model"),
    ("up = a & b", "Plant.up: ", "is a component", "a.up & b.up"),
    ("up = a.up + b.up", "Plant.up: ", "must be a condition", "a.up + b.up"),
    ("up = a.upp", "Plant.up: ", "no member 'upp'", "Did you mean 'up'"),
    ("@property\ndef up(self): return self.c.up", "Plant.up: ", "no member 'c'"),
    ("up = at_least(3, a.up, b.up)", "Plant.up: ", "from 0 to its 2 conditions", "3"),
    ("r = lambda self: self.s; s = lambda self: self.r", "Plant.r: ", "r -> s -> r"),
    ("f = on.to(off, 3)", "Plant.f: ", "by keyword", "rate= or after="),
    ("f = on.to(off)", "Plant.f: ", "no trigger"),
    ("f = on.to('off', rate=1)", "Plant.f: ", "must be a mode", "'off'"),
    ("f = (on | off).to(off, rate=1)", "Plant.f: ", "leaves one mode"),
    ("f = on.to(a.down, rate=1)", "Plant.f: ", "within one component", "fire="),
    ("f = on.to(off, rate=1, when=a.up)", "Plant.f: ", "one trigger", "guard="),
    ("f = on.to(off, when=a.up, speed=2)", "Plant.f: ", "speed= applies only with"),
    ("f = on.to(off, rate=-1)", "Plant.f: ", "zero or more", "-1"),
    ("f = on.to(off, rate=math.nan)", "Plant.f: ", "nan"),
    ("f = on.to(off, rate=Exponential(rate=1))", "Plant.f: ", "cannot hold the law", "after="),
    ("f = on.to(off, rate=1, guard=level)", "Plant.f: ", "guard= must be a condition"),
    ("f = on.to(off, after=-1)", "Plant.f: ", "zero or more", "-1"),
    ("f = on.to(off, after=level)", "Plant.f: ", "speed=", "changes with the state"),
    ("f = on.to(off, after=Every(5))", "Plant.f: ", "goes in at="),
    ("f = on.to(off, after=Gamma(shape=2, scale=level))", "Plant.f: ", "change with the state", "speed="),
    ("f = on.to(off, after=Uniform(low=3, high=2))", "Plant.f: ", "low below high"),
    ("f = on.to(off, after=Uniform(low=0, high=2), initial_age=3)", "Plant.f: ", "nothing survives"),
    ("f = on.to(off, after=Empirical([4]))", "Plant.f: ", "two different samples"),
    ("f = on.to(off, after=Hazard(lambda age: 1 - age))", "Plant.f: ", "must be zero or more", "at age 1"),
    ("f = on.to(off, after=Hazard(0.1))", "Plant.f: ", "function of age"),
    ("f = on.to(off, after=stats.norm(100, 3))", "Plant.f: ", "cannot be negative", "truncnorm"),
    ("f = on.to(off, after=stats.poisson(3))", "Plant.f: ", "continuous and frozen"),
    ("k = Parameter(2); f = on.to(off, after=stats.gamma(k))", "Plant.f: ", "scipy needs numbers"),
    ("f = on.to(off, at=Every(0))", "Plant.f: ", "must be positive", "0"),
    ("f = on.to(off, at=[-1])", "Plant.f: ", "zero or more", "-1"),
    ("f = on.to(off, rate=1, reset={on: 1})", "Plant.f: ", "must be a Variable"),
    ("f = on.to(off, rate=1, reset={level, 0})", "Plant.f: ", "must be a dict"),
    ("f = Jump(rate=1, fire=[a.down])", "Plant.f: ", "lists transitions"),
    ("f = Jump(rate=1, fire=lambda self: self.f)", "Plant.f: ", "lists itself"),
    ("f = on.to(off, rate=1)\nf = off.to(on, rate=1)", "Plant.f is declared twice"),
    ("on.to(off, rate=1)", "Plant: ", "not assigned"),
    ("f = Flow(on, 1)", "Plant.f: ", "must be a Variable"),
    ("f = Flow(level, 1, during=level)", "Plant.f: ", "during= must be a condition"),
    ("f = Throttle(level, speed=2)", "Plant.f: ", "acts on transitions"),
    ("y = Variable(initial=5, bounds=(0, 1))", "Plant.y: ", "within the bounds (0, 1)", "5"),
    ("y = Variable(bounds=(1, 0))", "Plant.y: ", "in that order"),
    ("y = Variable(bounds=(0, level))", "Plant.y: ", "changes with the state"),
    ("y = Mode(initial=True)", "Plant: ", "must sum to 1", "on, y"),
    ("y = Mode", "Plant", "Call it: Mode()"),
    ("y = Parameter()", "Plant.y: ", "has no value", "Plant(y=...)"),
    ("y = Parameter(80, bounds=(0, 1))", "Plant.y: ", "from 0 to 1", "80"),
    ("y = Parameter(1.5, integer=True)", "Plant.y: ", "whole number", "1.5"),
    ("a.life = 3", "Pump.life cannot be assigned", "with_parameters"),
    ("m = Probability(level)", "Plant.m: ", "must be a condition"),
    ("m = Average(level)", "Plant.m: ", "Average(Mean(expression))"),
    ("m = Cumulative(Average(Mean(level)))", "Plant.m: ", "value at each instant"),
    ("m = Mean(level) / Probability(on)", "Plant.m: ", "compute with the result"),
    ("m = 2 * Reached(off)", "Plant.m: ", "can be scaled and added"),
    ("m = {Probability(on)}", "Plant", "is a set"),
]


@pytest.mark.parametrize("mistake", MISTAKES, ids=[each[0] for each in MISTAKES])
def test_the_message(mistake):
    with pytest.raises(ModelError, match=".*".join(map(re.escape, mistake[1:]))) as caught:
        build(mistake[0])
    assert caught.value.source[0] == "plant.py"


@pytest.mark.parametrize("body", ["f = on.to(off, rat=1)", "f = on.to(off, rate=-1)", "f = lambda self: self.nothing"])
def test_an_error_points_to_the_users_line(body):
    with pytest.raises(ModelError) as caught:
        build(body)
    assert caught.value.source == ("plant.py", 4)


def test_a_condition_that_python_has_already_decided_is_pointed_out():
    with pytest.warns(ModelWarning, match="Plant.f: when= is the constant False"):
        build("f = on.to(off, when=3 == 0)")


def test_modes_need_a_start():
    class Lost(Component):
        up = Mode()

    with pytest.raises(ModelError, match="Mark one of up with initial=True"):
        flatten(Lost())


def test_nothing_can_be_assigned_too_late_to_count():
    class Local(Pump):
        pass

    with pytest.raises(ModelError, match="Local.life cannot be assigned once the class is defined"):
        Local.life = 3
    with pytest.raises(ModelError, match="Local.lief cannot be assigned once the component is made"):
        Local().lief = 3


def test_wrong_arguments():
    with pytest.raises(ArgumentError, match=r"Make an instance: Pump\(\)"):
        flatten(Pump)
    with pytest.raises(UnknownNameError, match="no measure 'mtf'. Did you mean 'mttf'"):
        flatten(Pump(), ["mtf"])
    with pytest.raises(ModelError, match="no parameter 'life.shap' to set to 3. Did you mean 'life.shape'"):
        with_parameters(Pump(), {"life.shap": 3})
    with pytest.raises(ModelError, match="Pump.life: the shape of Weibull must be positive, but is -3"):
        with_parameters(Pump(), {"life.shape": -3})

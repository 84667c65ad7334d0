"""The wrappers on sympy change nothing for formulas that hold no member."""

import subprocess
import sys

import pytest
import sympy

from pdmpdsl import ModelWarning, now

OTHER_CODE = """
import copy, math, pickle
import numpy as np
import sympy as s

class Labelled(s.Basic):
    pass

class Touchy:
    def __getattr__(self, name):
        raise (RuntimeError if name == "_term" else AttributeError)(name)

class Logs:
    def log(self):
        return "mixed in"

class Mixed(s.Expr, Logs):
    pass

x, y = s.symbols("x y")
VALUES = [x, s.Min(x, 2), x + y, x > 1, s.Integer(2), s.Float(2), s.S.Half, s.pi, s.true, s.ImmutableMatrix([x]),
          s.Poly(x), s.And(x, y), s.sin(x), s.MatrixSymbol("A", 2, 2) * 2, x**y,
          Labelled("a"), Labelled(1), Mixed(), Touchy(), 2, 0.5, None, "x", np.float64(2), [x]]
USES = [bool, float, int, round, math.exp, np.log, np.exp, lambda a: a.log(), lambda a: hasattr(a, "sqrt"),
        lambda a: np.minimum(a, 1), lambda a: a in {2, x}, lambda a: copy.copy(a) == a]

def outcome(use, *values):
    try:
        return type(found := use(*values)), str(found)
    except Exception as error:
        return type(error), "" if isinstance(error, RecursionError) else str(error)

def outcomes():
    s.core.cache.clear_cache()
    found = [outcome(use, a) for use in USES for a in VALUES]
    found += [outcome(use, a, b) for use in (lambda a, b: a == b, lambda a, b: a != b) for a in VALUES for b in VALUES]
    return [*found, s.solve(x**2 - 2), s.diff(s.Min(x, y) * s.exp(x), x), pickle.dumps(x + 1)]

before, unwrapped = outcomes(), s.Basic.__eq__
from pdmpdsl import now
assert s.Basic.__eq__ is unwrapped, "wrapped by the import alone"
s.exp(now)
assert s.Basic.__eq__ is not unwrapped
changed = [pair for pair in zip(before, outcomes()) if pair[0] != pair[1]]
assert not changed, changed
"""


def test_other_code_gets_the_same_answers_and_errors():
    ran = subprocess.run([sys.executable, "-c", OTHER_CODE], capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr


def test_formulas_of_members_keep_their_forms_for_python():
    early = sympy.Min(now, 2)
    assert (early == early) is True and {early: 1}[early] == 1 and now in {now: 1}
    assert sympy.expand((early + 1) ** 2).coeff(early, 1) == 2
    with pytest.warns(ModelWarning, match="compare the forms"):
        assert early != 0


@pytest.mark.parametrize("formula", [sympy.floor(now / 24), sympy.Or(now < 5, now > 50), 1 - sympy.Min(now, 1)])
def test_a_formula_that_python_takes_as_true_is_warned_of(formula):
    with pytest.warns(ModelWarning, match="whatever its value"):
        assert formula


def test_a_model_in_a_folder_named_after_a_library_is_a_model():
    names = {"sympy": sympy, "now": now}
    exec(compile("condition = sympy.Min(now, 2) == 2", "/studies/sympy/scipy/model.py", "exec"), names)
    assert repr(names["condition"]) == "Min(2, now) == 2"

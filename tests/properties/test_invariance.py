"""Figures do not depend on how a model is written."""

import ast
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.audit.cases import UNITS

CASES = ["unit 2", "semi_markov 1", "wear 0", "cold_standby 0", "independent 2", "voting 0", "standby 1", "coupled 2"]
CASES += ["proof_tested 2", "shifts 2", "linear_flow 1", "reservoir 2", "shocks 1", "frailty 2", "seasons 2"]
CASES += ["maintenance 1", "control 0", "free_form 100"]


def assert_same(case, result, other_case, other):
    assert result.converged and other.converged
    for name in case.measures:
        factor = case.unit_of(name) / other_case.unit_of(name)
        allowed = result.error[name] + factor * other.error[name] + 1e-12 * np.abs(result[name])
        assert np.all((result[name] == other[name]) | (np.abs(result[name] - factor * other[name]) <= allowed)), name


@pytest.mark.parametrize("case", CASES, indirect=True)
def test_the_time_unit_changes_nothing(case, quickly):
    seconds, years = (replace(case, hour=UNITS[unit]) for unit in ("seconds", "years"))
    assert_same(seconds, quickly(seconds), years, quickly(years))


@pytest.mark.parametrize("case", ["semi_markov 1", "wear 0", "coupled 2", "control 0", "free_form 100"], indirect=True)
def test_names_change_nothing(case, quickly):
    names = {"x": "température", "m0": "zz", "m1": "E", "a": "pi", "b": "A", "fail": "z_9", "restore": "N", "on": "exp"}
    renamed = case.renamed(names | {"System": "Été", "heater": "lambda_"})
    assert renamed.definition.count("Été") == 2
    assert_same(case, quickly(case), renamed, quickly(renamed))


class Reverser(ast.NodeTransformer):
    def visit_List(self, node):
        self.generic_visit(node)
        node.elts.reverse()
        return node


@pytest.mark.parametrize("case", ["independent 0", "independent 2", "proof_tested 1"], indirect=True)
def test_the_order_of_parts_changes_nothing(case, quickly):
    turned = replace(case, definition=ast.unparse(Reverser().visit(ast.parse(case.definition))))
    assert turned.definition != ast.unparse(ast.parse(case.definition))
    assert_same(case, quickly(case), turned, quickly(turned))


@pytest.mark.parametrize("case", ["semi_markov 1", "semi_markov 2", "semi_markov 101"], indirect=True)
def test_the_order_of_random_transitions_changes_nothing(case, quickly):
    tree = ast.parse(case.definition)
    body = tree.body[0].body
    modes = [line for line in body if "Mode(" in ast.unparse(line)]
    body[:] = [*reversed(modes), *(line for line in reversed(body) if line not in modes)]
    turned = replace(case, definition=ast.unparse(tree))
    assert_same(case, quickly(case), turned, quickly(turned))

"""Every public name explains its arguments, shows them to an editor, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import pdmpdsl

PUBLIC = {name: getattr(pdmpdsl, name) for name in pdmpdsl.__all__}
RESULTS = {"Result", "Marginal", "Transition"}  # users receive these, and never make them


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.cleandoc(PUBLIC[name].__doc__), dict(PUBLIC), name, None, 0)
    assert test.examples
    complaints = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=complaints.append).failed, "".join(complaints)


def takes_arguments(name):
    value = PUBLIC[name]
    return callable(value) and name not in RESULTS and not (isinstance(value, type) and issubclass(value, Exception))


@pytest.mark.parametrize("name", [*filter(takes_arguments, PUBLIC)])
def test_the_arguments_are_shown_and_explained(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    named = [each.name for each in parameters if each.kind != each.VAR_KEYWORD]
    assert not {"args", "positional"} & set(named)
    assert [each for each in named if not re.search(rf"\b{each}\b", PUBLIC[name].__doc__)] == []

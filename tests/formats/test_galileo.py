import math

import pytest
from scipy import stats

from pdmpdsl import ArgumentError, ModelError, ModelWarning, solve, steady_state


def mttf(tree):
    return steady_state(tree, ["mttf"])["mttf"]


def at(time, tree, measure="unreliability"):
    return solve(tree, time, [measure])[measure][0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_quotes_comments_and_votes(read, encoding):
    text = """// A title; with a semicolon
    toplevel "Süd; works";  /* a comment
    over two lines */ "Süd; works" or pair-1 vote link;
    pair-1 2of2 a b; vote vot1 c;
    link fdep c a;
    a lambda = 1; b lambda=1/1 dorm=0.5; c lambda=0;
    """
    assert mttf(read("tree.DFT", text.replace("\n", "\r\n").encode(encoding))) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("prob=0.25", 0.25),
        ("lambda=3 phases=2", stats.gamma.cdf(1, 2, scale=1 / 3)),
        ("shape=2 rate=3", stats.weibull_min.cdf(1, 2, scale=3)),
        ("mean=-0.5 stddev=2", stats.norm.cdf(0.25)),
        ("lambda=4 res=0.75 repair=2", (1 - math.exp(-3)) / 3),
    ],
)
def test_laws(read, law, expected):
    assert at(1, read("t.dft", f"toplevel a; a {law};"), "unavailability") == pytest.approx(expected, rel=1e-4)


def test_a_missing_dormancy_depends_on_the_dialect(read):
    text = "toplevel t; t csp a b; a lambda=1;\nb lambda=1;"
    with pytest.warns(ModelWarning, match="line 2: the spare 'b' has no dorm="):
        assert mttf(read("t.dft", text)) == pytest.approx(1.5)
    assert [mttf(read("t.dft", text, dialect=each)) for each in ("storm", "dftcalc")] == pytest.approx([1.5, 2])


def test_nested_spares_depend_on_the_dialect(read):
    text = "toplevel t; t wsp a u; u wsp b c; a lambda=1 dorm=0; b lambda=1 dorm=0; c lambda=1 dorm=0;"
    with pytest.warns(ModelWarning, match="can itself be waiting"):
        assert mttf(read("t.dft", text)) == pytest.approx(3)
    assert mttf(read("t.dft", text, dialect="dftcalc")) == pytest.approx(2.5)


def test_a_periodic_inspection_renews_what_shows(read):
    tree = read("t.dft", "toplevel a; look insp2 a; a lambda=1 phases=2 interval=1;")
    assert at(3, tree) == pytest.approx(1 - stats.gamma.sf(2, 2) * stats.gamma.sf(1, 2), rel=1e-6)


def test_an_inspection_leaves_wear_that_does_not_show(read):
    tree = read("t.dft", "toplevel a; look 1insp5 a; a lambda=1 phases=2 interval=2 ;")
    assert steady_state(tree)["unavailability"] == pytest.approx(0.2 / 2.2)


def test_a_repair_waits_for_the_inspection(read):
    tree = read("t.dft", "toplevel a; look 1insp5 a; a lambda=1 interval=1 repair=2;")
    assert steady_state(tree)["unavailability"] == pytest.approx(0.7 / 1.7)


def test_a_loaded_tree_takes_a_crew_and_another_top(read):
    text = "toplevel t; t or u a; u and a b; a lambda=1 repair=4; b lambda=1 repair=4;"
    with pytest.warns(ModelWarning, match="does not depend on 't'"):
        assert steady_state(read("t.dft", text, crews=1, top="u"))["unavailability"] == pytest.approx(2 / 26)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("t pand-excl a b;", "kind 'pand-excl', which is not supported"),
        ("t 2of3 a b;", "vote of 2of3, but has 2 inputs"),
        ("t or a c;", "'c', which is not defined"),
        ("t or a t;", "among its own inputs"),
        ("t or a b", "does not end"),
        ('t or a "b;', "does not close"),
        ("a or b;", "already defined on line 1"),
        ("param x;", "`param` is not supported"),
        ("t lambda=x;", "not a number"),
        ("t lambda=-1;", "0 or more"),
        ("t prob=2;", "from 0 to 1"),
        ("t lambda=1 cov=0.9;", "only cov=1 is supported"),
        ("t lambda=1 prob=0.5;", "prob=, which is not supported with lambda="),
        ("t lambda=1 drom=1;", "Did you mean 'dorm'"),
        ("t shape=0 rate=1;", "shape"),
        ("t lambda=__import__('os');", "not a number"),
    ],
)
def test_refusals_name_the_line(read, line, message):
    with pytest.raises(ModelError, match=f"t.dft, line 2: .*{message}") as caught:
        read("t.dft", f"toplevel t; a lambda=1; b lambda=1;\n{line}")
    assert caught.value.source[1] == 2


def test_limits_and_options(read):
    with pytest.raises(ModelError, match="limit of 20 MB"):
        read("t.dft", b" " * 20_000_001)
    with pytest.raises(ArgumentError, match="Did you mean 'storm'"):
        read("t.dft", "", dialect="strom")
    with pytest.raises(ArgumentError, match="mission_time= is for Open-PSA"):
        read("t.dft", "", mission_time=1)
    with pytest.raises(ArgumentError, match="suffix picks the format"):
        read("t.txt", "")

import math

import pytest

from pdmpdsl import ModelError, load, minimal_cut_sets, solve

TIME = "<system-mission-time/>"


def number(*values):
    return "".join(f'<float value="{each}"/>' for each in values)


def event(name, value):
    return f'<define-basic-event name="{name}">{value if "<" in str(value) else number(value)}</define-basic-event>'


def gate(name, formula, role=""):
    return f'<define-gate name="{name}" {role}>{formula}</define-gate>'


def inputs(names):
    return "".join(f'<event name="{each}"/>' for each in names)


def model(tree, rest=""):
    return f'<opsa-mef><define-fault-tree name="tree">{tree}</define-fault-tree>{rest}</opsa-mef>'


ABC = event("a", 0.1) + event("b", 0.2) + event("c", 0.3)


def top(tree, time=100):
    return solve(tree, time, ["unavailability"])["unavailability"][0]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (f'<atleast min="2">{inputs("abc")}</atleast>', 0.098),
        (f'<cardinality min="1" max="1">{inputs("abc")}</cardinality>', 0.056 + 0.126 + 0.216),
        (f"<nor>{inputs('ab')}</nor>", 0.72),
        (f"<nand>{inputs('ab')}</nand>", 0.98),
        (f"<iff>{inputs('ab')}</iff>", 0.74),
        (f"<imply>{inputs('ab')}</imply>", 0.92),
        (f'<and><constant value="true"/><not>{inputs("a")}</not><basic-event name="c"/></and>', 0.27),
        (f'<or><house-event name="off"/><and>{inputs(["on", "b"])}</and></or>', 0.2),
        (inputs("c"), 0.3),
    ],
)
def test_formulas(read, formula, expected):
    houses = (
        '<define-house-event name="off"/><define-house-event name="on"><constant value="true"/></define-house-event>'
    )
    assert top(read("t.xml", model(gate("t", formula) + ABC + houses))) == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"mission_time": 100}])
@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (f'<exponential><parameter name="rate"/><mul><int value="3"/>{TIME}</mul></exponential>', -math.expm1(-0.6)),
        (f"<exponential>{number(0.002, 24)}</exponential>", -math.expm1(-0.048)),
        (f"<GLM>{number(0.5, 0.01, 0.03)}{TIME}</GLM>", 0.25 + 0.25 * math.exp(-4)),
        (f"<Weibull>{number(200, 2, 0)}{TIME}</Weibull>", -math.expm1(-0.25)),
        (f"<Weibull>{number(200, 2, 40)}{TIME}</Weibull>", -math.expm1(-0.09)),
        (f"<periodic-test>{number(0.01, 30, 20)}{TIME}</periodic-test>", -math.expm1(-0.2)),
        (
            f"<periodic-test>{number(0.01, 0.05, 500, 80)}{TIME}</periodic-test>",
            1 - math.exp(-1) + math.expm1(-0.8) * 1.25 * (math.exp(-0.2) - math.exp(-1)),
        ),
        (f'<mul><parameter name="rate"/>{TIME}</mul>', 0.2),
        (f"<mul>{number(0.5)}<exponential>{number(0.01)}{TIME}</exponential></mul>", -0.5 * math.expm1(-1)),
        (f"<beta-deviate>{number(1, 3)}</beta-deviate>", 0.25),
        (f"<histogram>{number(0)}<bin>{number(0.2, 3)}</bin><bin>{number(0.6, 1)}</bin></histogram>", 0.175),
    ],
)
def test_probabilities(read, value, expected, options):
    deviate = f"<lognormal-deviate>{number(0.002, 3, 0.95)}</lognormal-deviate>"
    rate = f'<define-parameter name="rate">{deviate}</define-parameter>'
    tree = read(
        "t.xml", model(gate("t", inputs("a")), f"<model-data>{event('a', value)}{rate}</model-data>"), **options
    )
    assert top(tree) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "factors", "single", "double", "triple"),
    [
        ("beta-factor", [0.2], 0.08, 0, 0.02),
        ("MGL", [0.2, 0.5], 0.08, 0.005, 0.01),
        ("alpha-factor", [0.8, 0.15, 0.05], 0.064, 0.012, 0.012),
        ("phi-factor", [0.7, 0.2, 0.1], 0.07, 0.02, 0.01),
    ],
)
def test_common_cause_groups(read, kind, factors, single, double, triple):
    listed = "".join(f"<factor>{number(each)}</factor>" for each in factors)
    group = f"""<define-CCF-group name="g" model="{kind}"><members>{inputs("abc").replace("<e", "<basic-e")}</members>
        <distribution>{number(0.1)}</distribution><factors>{listed}</factors></define-CCF-group>"""
    tree = read("t.xml", model(gate("t", f"<or>{inputs('abc')}</or>"), group))
    assert top(tree) == pytest.approx(1 - (1 - single) ** 3 * (1 - double) ** 3 * (1 - triple))


def test_private_names_and_several_files(tmp_path):
    def train(name, leaf):
        return f'<define-component name="{name}" role="private">{gate("g", inputs(leaf))}</define-component>'

    tree = gate("t", f"<and>{inputs(['one.g', 'tree.two.g'])}</and>") + train("one", "a") + train("two", "b")
    (tmp_path / "tree.xml").write_text(model(tree))
    (tmp_path / "data.xml").write_text(f"<opsa-mef><model-data>{ABC}</model-data></opsa-mef>", encoding="utf-16")
    assert minimal_cut_sets(load([tmp_path / "tree.xml", tmp_path / "data.xml"])) == [("parts[a]", "parts[b]")]


def test_one_of_several_tops_must_be_named(read):
    text = model(gate("t", inputs("a")) + gate("u", inputs("b")) + ABC)
    with pytest.raises(ModelError, match="2 top events"):
        read("t.xml", text)
    assert top(read("t.xml", text, top="u")) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('<define-event-tree name="e"/>', "<define-event-tree> is not supported"),
        ('<include file="other.xml"/>', "<include> is not supported"),
        (gate("u", inputs("z")), "'z', which is not defined"),
        (gate("u", '<gate name="a"/>'), "that is a basic-event"),
        (gate("u", f"<or>{inputs('ua')}</or>"), "among its own inputs"),
        (gate("u", "<not>" * 120 + inputs("a") + "</not>" * 120), "nested over 100 deep"),
        (event("a", 0.5), "defines 'a' again"),
        (event("u", 1.5), "outside 0 to 1"),
        (event("u", "0,5"), "has the value '0,5'"),
        (event("u", f"<div>{number(1, 0)}</div>"), "no finite value"),
        (event("u", f"<exp>{TIME}</exp>"), "Give mission_time="),
        (event("u", '<extern-function name="f"/>'), "<extern-function> is not supported"),
        (event("u", f"<periodic-test>{number(*[0.1] * 10)}{TIME}</periodic-test>"), "11 arguments is not supported"),
        (
            event("u", '<parameter name="p"/>') + '<define-parameter name="p"><parameter name="p"/></define-parameter>',
            "itself",
        ),
        ("<define-gate>", "not well-formed"),
    ],
)
def test_refusals_name_the_line(read, line, message):
    with pytest.raises(ModelError, match=f"t.xml, line 2: .*{message}"):
        read("t.xml", model(gate("t", inputs("u")) + ABC + "\n" + line))


def test_entities_are_refused(read, tmp_path):
    (own := tmp_path / "own.txt").write_text("0.5")
    body = model(gate("t", inputs("a")) + event("a", "&x;"))
    for head in ('[<!ENTITY x "0.5">]', f'[<!ENTITY x SYSTEM "{own.as_uri()}">]', f'SYSTEM "{own.as_uri()}"'):
        with pytest.raises(ModelError, match="entities are refused"):
            read("t.xml", f"<!DOCTYPE opsa-mef {head}>{body}")
    assert top(read("t.xml", "<!DOCTYPE opsa-mef>" + body.replace("&x;", "0.5"))) == 0.5

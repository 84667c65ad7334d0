"""A damaged file gives a model that can be flattened, or one of our errors."""

import os
import re
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdmpdsl import PdmpError, load
from pdmpdsl.formats.sheet_starter import starter_sheet
from pdmpdsl.process.flattening.flatten import flatten

SEEDED = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 150)), derandomize=True, deadline=None, database=None
)
SAMPLES = {
    "t.dft": """toplevel "t"; "t" or v p s r; v 2of3 a b c; p pand a d; s wsp d e; r wsp c e; f fdep a b;
        q pdep=0.5 b c;
        o seq d g; m mutex g h; i 2insp3 h; a lambda=1 repair=2; b prob=0.1; c shape=2 rate=1 dorm=0;
        d mean=1 stddev=1; e lambda=1 phases=2; g lambda=1 res=0.5; h lambda=1 phases=3 interval=2; // end""",
    "t.xml": """<opsa-mef><define-fault-tree name="f"><define-gate name="t"><label>x</label><atleast min="2">
        <event name="a"/><not><event name="b"/></not><event name="c"/><event name="d"/><constant value="true"/>
        </atleast></define-gate><define-basic-event name="a"><GLM><float value="0"/><parameter name="p"/>
        <int value="1"/><system-mission-time/></GLM></define-basic-event><define-basic-event name="b"><periodic-test>
        <float value="1"/><float value="2"/><float value="3"/><float value="4"/><float value="9"/></periodic-test>
        </define-basic-event><define-parameter name="p"><div><pi/><float value="2"/></div></define-parameter>
        <define-CCF-group name="g" model="MGL"><members><basic-event name="c"/><basic-event name="d"/></members>
        <distribution><Weibull><int value="5"/><int value="2"/><int value="1"/><system-mission-time/></Weibull>
        </distribution><factor level="2"><float value="0.1"/></factor></define-CCF-group>
        </define-fault-tree></opsa-mef>""",
    "t.csv": "Title\nname,count,needed,mttf (h),shape,mttr,repair_cv,group,standby,beta,test_interval,spares,crews\n"
    'g,2,1,,,,,,yes,,,,\na,2,1,"1,5",,3,0.5,g,,0.1,,,1\nb,1,1,9,2,3,,g,no,,,2,\nc,2,2,9,,,,,,,7,,\n',
}
ODD = [
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "9" * 5000,
    "²",
    "",
    '"',
    ";",
    "\n",
    "\0",
    "\ufeff",
    "&x;",
    "[",
    "mul",
    "and",
]


def survives(name, content):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (path := Path(folder, name)).write_bytes(content)
        with suppress(PdmpError):
            return flatten(load(path))
    return None


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_are_sound(name):
    assert survives(name, SAMPLES[name].encode()) is not None


@pytest.mark.parametrize("name", SAMPLES)
@SEEDED
@given(data=st.data())
def test_changed_words(name, data):
    # In XML, whole values and empty elements change, so that most files get past the parser.
    pattern = r'((?<==")[^"]*(?=")|<[\w-]+/>|<(?:float|int|event) [^>]*>)' if name == "t.xml" else r"([\w.]+|[,;=])"
    pieces = re.split(pattern, SAMPLES[name])
    for _ in range(data.draw(st.integers(1, 3))):
        at = 2 * data.draw(st.integers(0, len(pieces) // 2 - 1)) + 1
        pieces[at] = data.draw(st.sampled_from(pieces[1::2]) | st.sampled_from(ODD) | st.text(max_size=2))
    flat = survives(name, "".join(pieces).encode())
    assert flat is None or flat.up is not None


@pytest.mark.parametrize("name", [*SAMPLES, "t.xlsx"])
@settings(SEEDED, max_examples=SEEDED.max_examples // 4)
@given(start=st.floats(0, 1), length=st.integers(0, 40), noise=st.binary(max_size=8))
def test_changed_bytes(name, start, length, noise):
    content = SAMPLES[name].encode() if name in SAMPLES else WORKBOOK
    at = int(start * len(content))
    flat = survives(name, content[:at] + noise + content[at + length :])
    assert flat is None or flat.up is not None


WORKBOOK = starter_sheet("xlsx")

import datetime
import io
import math
import zipfile

import pytest
from openpyxl import Workbook

from pdmpdsl import ModelError, ModelWarning, solve, steady_state
from pdmpdsl.process.flattening.flatten import flatten

CLEAN = "name,count,needed,mttf,mttr\nPompe à eau,3,2,1250.5,12.5\nValve,,,8000,4\n"
PUMP = 12.5 / 1263
EXPECTED = 1 - (1 - 3 * PUMP**2 + 2 * PUMP**3) * 8000 / 8004


def down(model):
    return steady_state(model, ["unavailability"])["unavailability"]


def workbook(*sheets, merged=()):
    book = Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Site {number}")
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n"
        + CLEAN.replace(",", ";").replace("1250.5", "1.250,5").replace("12.5", "12,5").replace("8000", "8.000"),
        CLEAN.replace("1250.5", '"1,250.5"').replace("8000", '"8,000"'),
        CLEAN.replace(",", ";").replace("8000", "8\u00a0000").replace("\n", "\r"),
        "Cooling water, north\n\n" + CLEAN.replace("\nValve", "\n,,,,\n\n# spare\nValve") + "\n\n",
        CLEAN.replace("name,count,needed,mttf,mttr", " Name , QTY,Needed ,MTTF (h),MTTR [hours]"),
        "name,count,needed,failure rate (1/h),mttr (min),Notes\n"
        f"Pompe à eau,3.0,2,{1 / 1250.5},750,old\nValve,-,-,1.25E-04,240\n",
    ],
)
def test_however_it_was_saved(read, content):
    model = read("plant.csv", content)
    assert down(model) == pytest.approx(EXPECTED) and list(model.parts) == ["Pompe à eau", "Valve"]


def test_a_code_page_is_reported_or_given(read):
    with pytest.warns(ModelWarning, match="Windows-1252"):
        assert "Pompe à eau" in read("plant.csv", CLEAN.encode("cp1252")).parts
    assert "Čerpadlo" in read("plant.csv", "name,mttf\nČerpadlo,5".encode("cp1250"), encoding="cp1250").parts


def test_an_ambiguous_number_needs_the_decimal_mark(read):
    text = "name;mttf\nfan;1,250"
    with pytest.raises(ModelError, match="cell B2: mttf is 1,250, which may be 1.250 or 1250"):
        read("plant.csv", text)
    assert [steady_state(read("p.csv", text, decimal=mark), ["mttf"])["mttf"] for mark in ",."] == pytest.approx(
        [1.25, 1250]
    )


def test_a_workbook(read):
    rows = [["Cooling"], [], [None, "Name", "Count", "Needed", "MTTF (h)", "MTTR (h)"]]
    rows += [[None, "Pump", 3, 2, "1250,5", 12.5], [], [None, 101, None, None, 8000, 4]]
    model = read("plant.xlsx", workbook([["Read me"]], rows))
    assert down(model) == pytest.approx(EXPECTED)
    assert (model.title, model.time_unit, list(model.parts)) == ("Cooling", "h", ["Pump", "101"])


def test_merged_cells_and_several_sheets(read):
    rows = [["name", "mttf", "mttr"], ["a", 9, 1], ["b", 4]]
    content = workbook(rows, rows[:2], merged=["C2:C3"])
    with pytest.raises(ModelError, match="several sheets: Site 0, Site 1"):
        read("plant.xlsx", content)
    assert down(read("plant.xlsx", content, sheet="site 0")) == pytest.approx(1 - 0.9 * 0.8)


@pytest.mark.parametrize(
    ("value", "message"),
    [("=2*4", "formula whose value was not saved"), ("#DIV/0!", "is the error"), (datetime.date(2020, 5, 1), "date")],
)
def test_cells_of_a_workbook_that_hold_no_number(read, value, message):
    with pytest.raises(ModelError, match=f"sheet 'Site 0', cell C2: mttr .*{message}"):
        read("plant.xlsx", workbook([["name", "mttf", "mttr"], ["a", 9, value]]))


def test_a_workbook_that_is_broken_too_large_or_has_entities(read):
    def with_part(content):
        archive = io.BytesIO(workbook([["name", "mttf"], ["a", 9]]))
        with zipfile.ZipFile(archive, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as opened:
            opened.writestr("xl/extra.xml", content)
        return archive.getvalue()

    for content, message in [
        (b"name,mttf", "cannot be read as a workbook"),
        (with_part('<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>'), "entities are refused"),
        (with_part(bytes(50_000_001)), "over 50 MB"),
    ]:
        with pytest.raises(ModelError, match=message):
            read("plant.xlsx", content)


@pytest.mark.parametrize(
    ("headings", "rows", "expected"),
    [
        ("shape,scale,mttr,repair_cv", "a,2,10,1,0.5", 1 / (1 + 10 * math.gamma(1.5))),
        ("shape,mttf,mttr,repair_cv", "a,2,9,1,0", 0.1),
        ("count,needed,mttf,mttr,crews", "a,2,1,4,1,1", 2 / 26),
        ("mttf,mttr,crews,call_out", "a,7,1,1,2", 0.3),
        ("count,needed,mttf,mttr,standby", "a,2,1,4,1,Yes", 1 / 41),
        ("count,needed,mttf,mttr,beta", "a,2,1,4,1,100%", 1 / 9),
        ("mttf,test_interval", "a,100,10", 1 - (1 - math.exp(-0.1)) / 0.1),
        ("mttf,spares,lead_time", "a,100,1,100", 0.2),
        ("count,needed,failure_rate,maintenance_every,maintenance_duration", "a,2,2,0,100,5", 0.1),
        ("count,needed,mttf,mttr,group", "t,2,1,,,\na,,,9,1,T\nb,,,4,1,t", 0.28**2),
        ("members_needed,mttf,mttr,group", "t,1,,,\na,,9,1,t\nb,,4,1,t", 0.02),
        ("mttf,mttr,group", "a,9,1,north\na,4,1,south", 0.28),
    ],
)
def test_columns(read, headings, rows, expected):
    assert down(read("plant.csv", f"name,{headings}\n{rows}")) == pytest.approx(expected, rel=1e-4)


def test_crews_costs_and_production(read):
    text = "name,count,needed,mttf,mttr,capacity,demand,failure_cost,downtime_cost\na,2,1,4,1,50,100,10,130"
    result = steady_state(read("plant.csv", text, crews=1), ["cost", "parts[a].production"])
    assert list(result.values()) == pytest.approx([10 * 10 / 26 + 130 * 2 / 26, 20 / 26])


def test_what_is_left_out_is_reported(read):
    with pytest.warns(ModelWarning, match="cell C1: the column 'Maker' is not understood"):
        model = read("plant.csv", "name,mttf,Maker\na,2,ACME")
    assert solve(model, 2)["availability"] == pytest.approx(math.exp(-1))
    with pytest.warns(ModelWarning, match="cell C3: 'b' has no mttr"):
        read("plant.csv", "name,mttf,mttr\na,2,1\nb,2,")


def test_names_stay_text(read):
    model = read("plant.csv", 'name,mttf\n"=1+1",2\n<b>P-1.A [x]</b>,3')
    assert flatten(model).parameters[1::2] == ("parts[=1+1].life.mean", "parts[<b>P-1.A [x]</b>].life.mean")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of headings"),
        ("name,mttf", "no equipment"),
        ("pdmpdsl equipment sheet, version 2\nname,mttf\na,1", "cell A1: .*version 2"),
        ("name,mttf,mtrr\na,1,1", "cell C1: .*Did you mean 'mttr'"),
        ("name,mttf,MTTF\na,1,1", "cell C1: .*two columns"),
        ("name,mttf (years),mttr\na,1,1", "cell C1: .*mttr has none"),
        ("name,failure_rate (FIT)\na,1", "cell B1: the unit"),
        ("name,mttf\na,10 h", "cell B2: mttf must be a number"),
        ("name,mttf\na,nan", "cell B2: mttf must be a number"),
        ("name,mttf\na,0", "cell B2: mttf must be a number, above zero"),
        ("name,mttf\na,1,5", "cell C2: '5' is under no heading"),
        ("name,mttf,mttr\na,1,5,\nb,1,2", "cell D2: .*more cells"),
        ('name,mttf\na,1\n"b,2\nc,3', "line 3: a quotation mark"),
        ("name,mttf\na,1\nTotal,1", "cell A3: 'Total' looks like a row of totals"),
        ("name,mttf\n,1", "cell A2: this row has no name"),
        ("name,mttf\na,", "cell B2: 'a' has no life"),
        ("name,mttf\na,1\nA,2", "cell A3: .*also the name at plant.csv, cell A2"),
        ("name,mttf,scale,shape\na,1,1,2", "cell C2: .*as its life"),
        ("name,mttf,count\na,1,2.5", "cell C2: count must be a whole number"),
        ("name,mttf,count\na,1,1e9", "cell C2: .*limit of 20,000 units"),
        ("name,mttf,count,needed\na,1,2,3", "cell D2: 'a' needs 3 of its 2"),
        ("name,mttf,repair_cv\na,1,2", "cell C2: .*without mttr"),
        ("name,mttf,count,shape,beta\na,1,2,2,0.1", "cell E2: .*not constant"),
        ("name,mttf,group\ntrain,,\na,1,trian", "cell C3: .*Did you mean 'train'"),
        ("name,mttf,group\ng,,h\nh,,g\na,1,g", "cell C2: 'g' lies within itself"),
        ("name,needed,mttf,group\ng,1,,\na,,1,g", "cell B2: .*members_needed"),
    ],
)
def test_mistakes_name_the_cell(read, text, message):
    with pytest.raises(ModelError, match=message):
        read("plant.csv", text)

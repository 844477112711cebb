"""Life tables and lists of items in the layouts that they come in. All the figures are made up."""

import pytest
from openpyxl import Workbook
from support import flat

import deun_cli
from deun_cli import limits


@pytest.fixture
def value(tmp_path):
    def evaluated(text, data):
        if isinstance(data, Workbook):
            data.save(tmp_path / "t.xlsx")
        else:
            (tmp_path / "t.csv").write_text(data)
        name = "t.xlsx" if isinstance(data, Workbook) else "t.csv"
        (tmp_path / "m.yaml").write_text(text.replace("FILE", name))
        return deun_cli.evaluate(deun_cli.load(tmp_path / "m.yaml")).expected_value

    return evaluated


def life(keys, formula="q(0) + 10 * q(3) + 100 * q(120)"):
    return f"tables:\n  q: {{file: FILE, between: step, {keys}}}\nmaximize: {formula}\n"


def fault(value, *arguments):
    with pytest.raises(deun_cli.ModelError) as raised:
        value(*arguments)
    return flat(str(raised.value))


SIDE_BY_SIDE = (
    "Males,,,Females,\nage,qx,,age,qx\n0,0.9,,0,0.1\n1,0.9,,1,0.2\n5,0.9,,5,0.3\n9,0.9,,,\n"
)
DOTTED = (
    "Nowhere, Death rates (period 5x1),\tLast modified: 1 Jan\n\n"
    "  Year      Age     Female     Male\n"
    "  2030        0     0.100000   0.500000\n"
    "  2030    1-109     0.200000   0.600000\n"
    "  2030     110+     0.300000          .\n"
)


@pytest.mark.parametrize(
    ("keys", "data"),
    [
        ("x: Age, y: q", "Age,q\n<1 year,0.1\n1-4 years,0.2\n85+ years,0.3\n"),
        ("x: Age, y: q", "Age,q\nUnder 1,0.1\n1 to 4,0.2\n100 and over,0.3\nSOURCE: made up\n"),
        ("x: Age, y: q", "Age,q\n&lt;1 year,0.1\n1\u201385,0.2\n85 years and over,0.3\n"),
        ("x: Age, y: q", "Age,q\nyears,per year\n0,0.1\n1,0.2\n5,0.3\n"),
        (
            "x: Age (years), y: qx",
            "Age (years),Dying,Alive\n,qx,lx\n0-1,0.1,9\n1-5,0.2,8\n5+,0.3,7",
        ),
        ("x: Age, y: qx", ",Dying,Alive\nAge,qx,lx\n0-1,0.1,9\n1-5,0.2,8\n5+,0.3,7\n"),
        ("x: x, y: Lx", "x,lx,Lx\n0,9,0.1\n1,8,0.2\n5,7,0.3\n"),
        (
            "x: Age, y: E",
            "Age,Male,,Female\n,Dying,Alive,Alive,Dying\n0,9,9,9,0.1\n1,8,8,8,0.2\n\u22655,7,7,7,0.3",
        ),
        ("x: D, y: E", SIDE_BY_SIDE),
        ("x: Exact age, y: C", "Exact age,Male,Female\n,Dying,Dying\n0,9,0.1\n1,8,0.2\n5,7,0.3\n"),
        ("x: B, y: A", "B,A\n0,0.1\n1,0.2\n5,0.3\n"),
        ("x: A, y: C", "age,group,q\n0,A,0.1\n1,C,0.2\n5,A,0.3\n"),
        ("x: Age, y: Female", DOTTED),
    ],
    ids=lambda _: "",
)
def test_a_life_table_is_read_as_it_is_published(value, keys, data):
    assert value(life(keys), data) == pytest.approx(32.1)


def test_two_columns_of_one_name_offer_their_letters(value):
    assert "`x: A` or `x: D`" in fault(value, life("x: age, y: B"), SIDE_BY_SIDE)
    assert "`y: D` or `y: E`" in fault(value, life("x: A, y: Females"), SIDE_BY_SIDE)


def test_no_age_is_read_from_a_gap_between_bands(value):
    data = "age,q\n15-24,0.1\n25-34,0.2\n45-54,0.3\n"
    assert value(life("x: age, y: q", "q(24.5) + q(34.9) + q(45)"), data) == pytest.approx(0.6)
    assert "t.csv:3:1: no band has" in fault(value, life("x: age, y: q", "q(35)"), data)


def test_a_unit_that_would_scale_the_numbers_is_warned_of(value, tmp_path):
    for unit, warnings in (("%", 1), ("(\u00a3000)", 1), ("kg", 0)):
        assert value(ITEMS, f"name,cost\n,{unit}\na,1\nb,2\n") == 3
        assert len(deun_cli.load(tmp_path / "m.yaml").model.warnings) == warnings


def test_a_dot_is_a_fault_only_where_it_can_be_looked_up(value):
    assert value(life("x: Age, y: Male", "q(109)"), DOTTED) == pytest.approx(0.6)
    assert "t.csv:6:4: 'Male' has no value" in fault(value, life("x: Age, y: Male"), DOTTED)
    for most, fails in ((100, False), (120, True)):
        text = (
            life("x: Age, y: Male", "q(age)")
            + f"nodes: {{age: {{uniform: {{min: 1, max: {most}}}}}}}"
        )
        assert ("t.csv:6:4" in fault(value, text, DOTTED)) if fails else value(text, DOTTED)


ITEMS = "items:\n  row: {file: FILE, by: name}\nmaximize: sum(cost)\n"


@pytest.mark.parametrize(
    ("data", "total"),
    [
        ('name,cost\na,"$1,200"\nb,$450\n', 1650),
        ("name;cost\na;12,50 \u20ac\nb;1.200,00 \u20ac\n", 1212.5),
        ('name,cost\na,-\u00a35\nb,"(\u00a31,000.50)"\nc,\u00a3-2\nd, \u00a3 -   \n', -1007.5),
        ("name,cost\na,CHF 1'200\nb,3\n", 1203),
        ("name,cost,note\n,$000,\na,1,\nb,2,x\n", 3),
        ("name,cost\nUnit,\u00a3m\na,1\nb,2\n", 3),
        ("#,name,cost\n1,a,1\n2,b,2\n", 3),
        ("name,cost,size\na,1,1\nb,2,1\nAll three,3,1\n", 6),
        ("name,cost\na,yes\nb,No\nc,TRUE\n", 2),
        ("A title\n\nnote,name,cost\nx,a,1\n,b,2\n\nSome words about it\n", 3),
    ],
    ids=lambda _: "",
)
def test_items_are_read_as_they_are_saved(value, data, total):
    assert value(ITEMS, data) == pytest.approx(total)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("name,cost\na,$1\nb,2 \u20ac\n", "t.csv:3:2: 'cost' has amounts in $ and \u20ac"),
        ("name,cost\na,$1.2M\nb,$2\n", "t.csv:2:2: '$1.2M'"),
        ("name;cost\na;1,200 \u20ac\nb;3 \u20ac\n", "could have a decimal mark"),
        ("name,cost\ntext,dollars\na,1\n", "t.csv:2:2: 'dollars' in 'cost' is not a number"),
        ("name,cost\ntext,dollars\na,1\n", "If this row holds units"),
        ("name,cost\na,1\n,2\n", "t.csv:3:1: this row has no name"),
        ("name,cost\na,1\nOld bridge,\n", "t.csv:3:1: 'Old bridge' has no values"),
        ("name,cost\na,1\nb,2\nTotal (2 rows),3\n", "t.csv:4:1: 'Total (2 rows)' is the sum"),
        ("name,cost,size\na,1,1\nb,2,1\n\nBudget,9,\n", "t.csv:5:1: the rows from here on"),
        ("nom,cost\na,1\n", "t.csv:1:1: there is no column 'name'"),
        ("name,costs\na,1\n", "It is used at m.yaml:3:15"),
    ],
    ids=lambda _: "",
)
def test_a_fault_in_the_items_is_at_its_line(value, data, words):
    assert words in fault(value, ITEMS, data)


def test_a_header_may_be_mostly_years(value):
    text = "items:\n  row: {file: FILE}\nmaximize: sum(`2026`)\n"
    assert value(text, "name,2025,2026\na,1,2\nb,3,4\n") == 6


def workbook(rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_workbook_gives_the_items_and_names_an_empty_cell(value):
    rows = [["Projects"], [], ["name", "cost"], ["a", 1.125], ["b", 2]]
    assert value(ITEMS, workbook(rows)) == 3.125
    assert "in cell B6, 'cost' has no value" in fault(value, ITEMS, workbook([*rows, ["c"]]))


def test_too_many_rows_are_refused_before_they_are_read(value, monkeypatch):
    monkeypatch.setattr(limits, "ITEM_ROWS", 50)
    rows = [["name", "cost"], *([f"p{i}", 1] for i in range(1100))]
    text = "".join(f"{name},{cost}\n" for name, cost in rows)
    assert value(ITEMS, "".join(text.splitlines(True)[:51])) == 50
    assert "limit of 50 items" in fault(value, ITEMS, "".join(text.splitlines(True)[:52]))
    monkeypatch.setattr("deun_cli.files.tables.model_data.read_any_cells", None)
    for data in (text, workbook(rows)):
        assert "limit of 50 items" in fault(value, ITEMS, data)

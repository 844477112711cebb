"""Data in Excel workbooks, as people lay them out and as libraries save them."""

import json
import zipfile

import pytest
from openpyxl import Workbook
from support import estimates, flat, run

import deun_cli


def workbook(tmp_path, **sheets):
    book = Workbook()
    book.active.append(["Notes on the data"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book, tmp_path / "d.xlsx"


def fit_book(book, path, *flags, node=None):
    book.save(path)
    return run("fit", "-", path, "--json", *flags, stdin={"nodes": {"y": node or {"normal": {}}}})


def test_the_sheet_with_the_models_columns_is_read_below_its_title(tmp_path):
    rows = [["Trial 4"], [], [None, "Y", "note"], [None, 1.234, "a, b"], [None, "2.5"], [None, 3]]
    assert estimates(fit_book(*workbook(tmp_path, data=rows)))[0]["value"] == pytest.approx(
        6.734 / 3
    )


def test_two_sheets_that_would_do_need_a_choice(tmp_path):
    book = workbook(tmp_path, old=[["y"], [1], [2]], new=[["y"], [5], [6]])
    assert "Choose one with --sheet" in fit_book(*book).stderr
    assert estimates(fit_book(*book, "--sheet", "New"))[0]["value"] == 5.5
    assert "Did you mean 'new'" in fit_book(*book, "--sheet", "neww").stderr


def test_a_cell_shown_in_percent_is_read_as_shown(tmp_path):
    book, path = workbook(tmp_path, data=[["y"], [0.3], [0.4]])
    for (cell,) in book["data"]["A2:A3"]:
        cell.number_format = "0%"
    assert estimates(fit_book(book, path, node={"unit": "%"}))[0]["value"] == pytest.approx(35)
    assert estimates(fit_book(book, path))[0]["value"] == pytest.approx(0.35)


def test_a_formula_without_a_result_and_a_damaged_workbook_are_refused(tmp_path):
    book, path = workbook(tmp_path, data=[["y"], [1], [2], ["=A2+A3"], [4]])
    assert "d.xlsx:4:1: in cell A4, this formula has no saved result" in fit_book(book, path).stderr
    path.write_bytes(path.read_bytes()[:900])
    assert "damaged" in run("fit", "-", path, stdin={"nodes": {"y": {}}}).stderr


@pytest.mark.parametrize(
    "shown",
    ['0.0" %"', "0.0_%", "0.0\\%", '0.0"% fat"', "0.0*%", "[$%-409]0.0", '0.0_%;(0.0)_%;"-"'],
)
def test_a_percent_sign_that_is_only_shown_leaves_the_number_alone(shown, tmp_path):
    book, path = workbook(tmp_path, data=[["y"], [3.5], [4.5]])
    for (cell,) in book["data"]["A2:A3"]:
        cell.number_format = shown
    for node in ({"unit": "%"}, {"normal": {}}):
        assert estimates(fit_book(book, path, node=node))[0]["value"] == 4


def tariff(tmp_path, rows, merged=()):
    """The cost on each of two wards, from a workbook."""
    book, path = workbook(tmp_path, data=rows)
    for cells in merged:
        book["data"].merge_cells(cells)
    book.save(path)
    table = {"file": str(path), "by": "ward", "x": "age", "y": "cost"}
    data = {"tables": {"t": table}, "decisions": {"ward": ["a", "b"]}, "maximize": "t(70, ward)"}
    return [row.expected_value for row in deun_cli.evaluate(deun_cli.load(data)).options]


def test_a_label_merged_down_a_group_holds_for_all_of_it(tmp_path):
    rows = [
        ["Tariffs"],
        ["ward", "age", "cost"],
        ["a", 60, 1],
        [None, 80, 3],
        ["b", 60, 5],
        [None, 80],
    ]
    assert tariff(tmp_path, rows, ["A1:C1", "A3:A4", "A5:A6", "C5:C6"]) == [2, 5]


def test_a_record_merged_over_two_rows_counts_once(tmp_path):
    rows = [["y", "note"], [None, "(any)"], [1, "a"], [None, "b"], [4, "c"]]
    book, path = workbook(tmp_path, data=rows)
    for cells in ("A1:A2", "A3:A4"):
        book["data"].merge_cells(cells)
    done = fit_book(book, path)
    assert json.loads(done.stdout)["rows"] == 2 and estimates(done)[0]["value"] == 2.5


def with_results(book, path, results, on_load=True, app=b"Excel"):
    """Saves the workbook with these results for its formulas, in their order."""
    book.calculation.fullCalcOnLoad = on_load or None
    book.save(path)
    with zipfile.ZipFile(path) as saved:
        parts = {name: saved.read(name) for name in saved.namelist()}
    sheet = (
        parts["xl/worksheets/sheet2.xml"].replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
    )
    for result in results:
        sheet = sheet.replace(b"<v />", b"<v>%d</v>" % result, 1)
    parts["xl/worksheets/sheet2.xml"] = sheet
    parts["docProps/app.xml"] = parts["docProps/app.xml"].replace(b"Excel", app)
    with zipfile.ZipFile(path, "w") as saved:
        for name, content in parts.items():
            saved.writestr(name, content)
    return run("fit", "-", path, "--json", stdin={"nodes": {"y": {"normal": {}}}})


def test_the_zero_that_a_library_saves_for_a_formula_is_no_result(tmp_path):
    rows = [["y", "x"], ["=B2-1", 1], ["=B3-1", 4], [6, 7]]
    for on_load in (True, False):
        done = with_results(*workbook(tmp_path, data=rows), [0, 0], on_load)
        assert done.exit_code == 2
        assert "d.xlsx:2:1: in cell A2, this formula has no saved" in done.stderr
    assert estimates(with_results(*workbook(tmp_path, data=rows), [0, 3]))[0]["value"] == 3
    done = with_results(*workbook(tmp_path, data=rows), [0, 0], False, b"LibreOffice")
    assert estimates(done)[0]["value"] == 2


def test_a_column_of_nothing_but_formulas_is_refused_for_that(tmp_path):
    done = fit_book(*workbook(tmp_path, data=[["y"], ["=1+1"], ["=1+2"]]))
    assert "d.xlsx:2:1: in cell A2, this formula has no saved result" in done.stderr


def test_a_formula_in_a_column_that_is_not_used_does_no_harm(tmp_path):
    rows = [["ward", "age", "cost", "twice"], ["a", 70, 1, "=2*C2"], ["b", 70, 5, "=2*C3", "=D3"]]
    assert tariff(tmp_path, [*rows, [None, None, None, "=2*C4"]]) == [1, 5]
    with pytest.raises(
        deun_cli.ModelError, match="3:1: in cell A3, this formula has no saved result"
    ):
        tariff(tmp_path, [*rows[:2], ["=A2", 70, 5]])


def test_draws_leave_out_a_column_that_was_never_calculated(tmp_path):
    book, path = workbook(tmp_path, data=[["a", "b"], [1, "=A2"], [3, "=A3"]])
    book.save(path)
    data = {"parameters": {"post": {"draws": str(path), "sheet": "data"}}, "maximize": "post.a"}
    done = run("evaluate", "-", "--json", stdin=data)
    assert json.loads(done.stdout)["expected_value"] == pytest.approx(2)
    assert "no saved result" in json.loads(done.stdout)["warnings"][0]["message"]
    assert "no saved result" in flat(
        run("evaluate", "-", stdin=data | {"maximize": "post.b"}).stderr
    )


def test_a_bad_cell_is_named_as_excel_names_it(tmp_path):
    book = workbook(tmp_path, data=[["note", "", "y"], ["", "", 1], ["", "", "2 kg"], ["", "", 3]])
    assert "in cell C3, '2 kg'" in fit_book(*book).stderr


@pytest.mark.parametrize(
    ("row", "said"),
    [([None, 70, 5], "in cell A3, 'ward' has no value"), (["b", "60-69", 5], "in cell B3, '60-")],
)
def test_a_fault_in_a_table_names_its_cell(tmp_path, row, said):
    with pytest.raises(deun_cli.ModelError, match=said):
        tariff(tmp_path, [["ward", "age", "cost"], ["a", 70, 1], row])


def test_a_negative_weight_names_its_cell(tmp_path):
    book, path = workbook(tmp_path, data=[["a", "w"], [1, 2], [3, -1]])
    book.save(path)
    post = {"draws": str(path), "sheet": "data", "weight": "w"}
    done = run("evaluate", "-", stdin={"parameters": {"post": post}, "maximize": "post.a"})
    assert done.exit_code == 2 and "in cell B3, this weight is negative" in done.stderr

"""The usual ways of saving a workbook give the clean one's fit, or a message that names the cause."""

import openpyxl
import pandas as pd
import pytest

import fastlogit as fl
from support import assert_same_fit, simulate_frame

FRAME = simulate_frame(150).sort_values("g", ignore_index=True)
FRAME = FRAME.assign(x=FRAME["x"] * 1e-10, ok=FRAME["w"] > 1, day=pd.to_datetime(19000 + FRAME["id"], unit="D"))
FRAME = FRAME.assign(h=FRAME["h"].replace("u", 'say "u",\nnow'))
FORMULA = "y ~ x + z + g + h + ok + day"


def saved(tmp_path, change, **options):
    FRAME.to_excel(path := tmp_path / "book.xlsx", **{"index": False} | options)
    book = openpyxl.load_workbook(path)
    change(book, book.active)
    book.save(path)
    return path


def with_title(book, sheet):
    sheet.insert_rows(1, 4)
    sheet["A2"], sheet["A3"] = "Table 3: births, by site", "Collected in 2024"
    sheet.merge_cells("A2:F2")


def with_other_sheets(book, sheet):
    book.create_sheet("empty", 0)
    book.create_sheet("about", 0).append(["Read me first"])
    codes = book.create_sheet("codebook")
    for row in [("name", "meaning"), *((name, "a column") for name in FRAME)]:
        codes.append(row)
    book.copy_worksheet(sheet).sheet_state = "hidden"


def with_numbers_as_text(book, sheet):
    for cell in sheet["C"][1::3]:
        cell.value = f" {cell.value!r}"


def with_merged_levels(book, sheet):
    for rows in FRAME.groupby("g").indices.values():
        sheet.merge_cells(f"D{rows[0] + 2}:D{rows[-1] + 2}")


def with_blank_rows_and_a_stray_format(book, sheet):
    sheet.insert_rows(40, 2)
    sheet["Z900"].number_format = "0.0"


def with_unused_formulas(book, sheet):
    sheet["J1"], sheet["J2"] = "twice", "=2*B2"


@pytest.mark.parametrize(
    "change",
    [
        with_title,
        with_other_sheets,
        with_numbers_as_text,
        with_merged_levels,
        with_blank_rows_and_a_stray_format,
        with_unused_formulas,
    ],
)
def test_what_people_do_to_a_sheet(change, tmp_path):
    assert_same_fit(fl.logit(FORMULA, saved(tmp_path, change)), fl.logit(FORMULA, FRAME))


@pytest.mark.parametrize("options", [{}, {"index": True}, {"startrow": 4, "startcol": 2}])
@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_how_pandas_writes(options, engine, tmp_path):
    FRAME.to_excel(tmp_path / "a.xlsx", **{"index": False} | options, engine=engine)
    assert_same_fit(fl.logit("y ~ .", tmp_path / "a.xlsx"), fl.logit("y ~ .", FRAME))


@pytest.mark.parametrize(
    "rows", [[[], ["Source: the registry"]], [["Total", 1, 2]], [[], [None, "Mean:", 2], [], ["A note"]]]
)
def test_a_footer_is_skipped_with_a_warning(rows, tmp_path):
    path = saved(tmp_path, lambda book, sheet: [*map(sheet.append, rows)])
    with pytest.warns(fl.DataWarning, match="was skipped"):
        assert_same_fit(fl.logit(FORMULA, path), fl.logit(FORMULA, FRAME))


@pytest.mark.parametrize("label", ["All", "", "Insgesamt"])
def test_totals_among_counts(label, tmp_path):
    counts = pd.crosstab(FRAME["id"] // 5, FRAME["y"], margins=True, margins_name=label).add_prefix("n")
    counts.to_excel(tmp_path / "a.xlsx")
    with pytest.warns(fl.DataWarning, match="was skipped"):
        assert fl.logit("cbind(n1, n0) ~ 1", tmp_path / "a.xlsx").n_obs == len(FRAME)


def test_postcodes_stay_text(tmp_path):
    frame = FRAME.assign(zip=FRAME["w"].map({1: "01234", 2: "02139", 3: "10001"}))
    frame.to_excel(tmp_path / "a.xlsx")
    assert_same_fit(fl.logit("y ~ C(zip)", tmp_path / "a.xlsx"), fl.logit("y ~ C(zip)", frame))


def test_a_stray_word_is_named_and_csv_takes_it(tmp_path):
    path = saved(tmp_path, lambda book, sheet: sheet.cell(12, 3, "ask"), startrow=2)
    with pytest.raises(fl.DataError, match=r"'ask' in line \d+"):
        fl.logit("y ~ z", path)
    assert_same_fit(fl.logit("y ~ z", fl.Csv(path, missing=["ask"])), fl.logit("y ~ z", FRAME.drop(8)))
    with pytest.raises(fl.FormulaError, match="no delimiter"):
        fl.logit("y ~ z", fl.Csv(path, delimiter=";"))


def test_sheets_that_are_alike_are_refused(tmp_path):
    with pytest.raises(fl.DataError, match=r"same columns in the sheets.*sheet_name="):
        fl.logit(FORMULA, saved(tmp_path, lambda book, sheet: book.copy_worksheet(sheet)))


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_formulas_that_were_never_calculated_are_refused(engine, tmp_path):
    FRAME.assign(z="=2*C2").to_excel(tmp_path / "a.xlsx", engine=engine, startcol=1)
    with pytest.raises(fl.DataError, match="z has formulas that were never calculated"):
        fl.logit(FORMULA, tmp_path / "a.xlsx")


def test_an_empty_workbook(tmp_path):
    openpyxl.Workbook().save(tmp_path / "a.xlsx")
    with pytest.raises(fl.DataError, match="is empty"):
        fl.logit(FORMULA, tmp_path / "a.xlsx")

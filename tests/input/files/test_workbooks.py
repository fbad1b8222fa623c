"""The usual ways of saving a workbook give the clean one's fit, or a message that names the cause."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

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
    with pytest.raises(fl.DataError, match=r"'ask' in row 12 of the sheet 'Sheet1'"):
        fl.logit("y ~ z", path)
    assert_same_fit(fl.logit("y ~ z", fl.Csv(path, missing=["ask"])), fl.logit("y ~ z", FRAME.drop(8)))
    with pytest.raises(fl.FormulaError, match="no delimiter"):
        fl.logit("y ~ z", fl.Csv(path, delimiter=";"))


def test_sheets_that_are_alike_are_refused(tmp_path):
    with pytest.raises(fl.DataError, match=r"same columns in the sheets.*sheet="):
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


def with_column(tmp_path, values, number_format=None, epoch=WINDOWS_EPOCH):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["y", "z", "v"])
    for row in zip(FRAME["y"], FRAME["z"], values * len(FRAME), strict=False):
        book.active.append(row)
        if number_format:
            book.active.cell(book.active.max_row, 3).number_format = number_format
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def assert_read_as(data, meant):
    frame = FRAME.assign(v=np.resize(meant, len(FRAME)))
    assert_same_fit(fl.logit("y ~ z + v", data), fl.logit("y ~ z + v", frame))


@pytest.mark.parametrize(
    ("cells", "options", "meant"),
    [
        (["2,5", "0,75", 4.321], {}, [2.5, 0.75, 4.321]),
        (["1.234,5", 4.321, 7.25], {}, [1234.5, 4.321, 7.25]),
        (["4.321", 4.321, "0,5"], {"decimal": ","}, [4321, 4.321, 0.5]),
        ([1.125, 2.375, 9.001], {"decimal": ",", "thousands": "."}, [1.125, 2.375, 9.001]),
        ([1.5, -9.5, "NA", 2], {"missing": [-9.5, "NA"]}, [1.5, np.nan, np.nan, 2]),
        ([1.5, "1.5", "low"], {"types": {"v": "text"}}, ["1.5", "1.5", "low"]),
    ],
)
def test_a_stored_number_has_no_decimal_mark(tmp_path, cells, options, meant):
    assert_read_as(fl.Csv(with_column(tmp_path, cells), **options), meant)


def test_stored_numbers_do_not_settle_the_mark_of_text(tmp_path):
    with pytest.warns(fl.DataWarning, match="text '1,250' in row 2 .*decimal="):
        assert_read_as(with_column(tmp_path, ["1,250", 2.5, 7]), [1250, 2.5, 7])


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize(
    ("days", "number_format"),
    [
        ([0.25, 1.5, 61.125, -0.5], "[h]:mm:ss"),
        ([5000.5, 7000, 9000], "[hh]:mm"),
        ([0, 0.375, 0.75], "h:mm AM/PM"),
        ([0.5, 2.25, 20], 'd "days" hh:mm'),
    ],
)
def test_times_and_durations_are_days(tmp_path, days, number_format, epoch):
    assert_read_as(with_column(tmp_path, days, number_format, epoch), days)


def test_early_dates_are_told_from_durations_by_their_format(tmp_path):
    dates = [datetime.datetime(1901, 5, 1), datetime.datetime(1903, 1, 9)]
    assert_read_as(with_column(tmp_path, dates), pd.to_datetime(dates))
    with pytest.warns(fl.DataWarning, match="could be dates before 1910"):
        assert_read_as(with_column(tmp_path, [2.5, 30], "d hh:mm"), [2.5, 30])


def test_an_open_document_with_long_durations_and_merged_cells(tmp_path):
    def cell(kind, attributes, text=""):
        return f'<table:table-cell office:value-type="{kind}" {attributes}>{text}</table:table-cell>'

    rows = ["".join(cell("string", "", f"<text:p>{name}</text:p>") for name in "yvw")]
    for k, y in enumerate(FRAME["y"]):
        merged = cell("float", f'office:value="{k % 4}" table:number-rows-spanned="2"')
        time = cell("time", f'office:time-value="PT{k}H30M00S"')
        rows.append(cell("float", f'office:value="{y}"') + time + ("<table:covered-table-cell/>" if k % 2 else merged))
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    frame = FRAME.assign(v=(FRAME.index + 0.5) / 24, w=FRAME.index // 2 * 2 % 4)
    assert_same_fit(fl.logit("y ~ v + w", tmp_path / "a.ods"), fl.logit("y ~ v + w", frame))


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#FIELD!", "#BLOCKED!", "#GETTING_DATA"])
def test_every_error_value_is_missing(tmp_path, error):
    path = with_column(tmp_path, [1, "#REF!", 2.5])
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as changed:
        for name in archive.namelist():
            changed.writestr(name, archive.read(name).replace(b"<v>#REF!", b"<f>A1:A9</f><v>" + error.encode()))
    assert_read_as(tmp_path / "b.xlsx", [1, np.nan, 2.5])


def test_cells_merged_across_and_a_header_merged_down(tmp_path):
    def change(book, sheet):
        sheet.insert_cols(5)
        sheet.insert_rows(2)
        for letter in "ABCDFGHIJ":
            sheet.merge_cells(f"{letter}1:{letter}2")
        for rows in FRAME.groupby("g").indices.values():
            sheet.merge_cells(f"D{rows[0] + 3}:E{rows[-1] + 3}")

    assert_same_fit(fl.logit(FORMULA, saved(tmp_path, change)), fl.logit(FORMULA, FRAME))


def test_an_error_names_the_sheet_and_another_can_be_chosen(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as writer:
        pd.DataFrame({"item": range(900), "meaning": "words"}).to_excel(writer, sheet_name="codes", index=False)
        FRAME[["y", "z"]].to_excel(writer, sheet_name="trial", index=False)
    with pytest.raises(fl.FormulaError, match=r"no column 'y'.*the sheet 'codes'.*\(trial\).*sheet="):
        fl.logit("y ~ z", path)
    model = fl.logit("y ~ z", FRAME)
    for sheet in ("trial", 1):
        assert_same_fit(fl.logit("y ~ z", fl.Csv(path, sheet=sheet)), model)
        assert_allclose(model.predict(fl.Csv(path, sheet=sheet)), model.predict(FRAME))
    for sheet, message in (("trail", "Did you mean 'trial'"), (2, "sheets are: codes, trial")):
        with pytest.raises(fl.DataError, match=message):
            fl.logit("y ~ z", fl.Csv(path, sheet=sheet))


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_json"])
def test_only_a_workbook_has_sheets(tmp_path, writer):
    getattr(FRAME[["y", "z"]], writer)(tmp_path / "data", **({"date_format": "iso"} if writer == "to_json" else {}))
    with pytest.raises(fl.FormulaError, match="Leave out sheet"):
        fl.logit("y ~ z", fl.Csv(tmp_path / "data", sheet=0))

"""CSV files as people save them give the clean file's result, or an error that says what to do."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from support import assert_same_fit, simulate_frame


@pytest.fixture
def table():
    frame = simulate_frame(120)
    return pd.DataFrame(
        {
            "y": frame["y"],
            "income": (3000 * frame["x"]).round(2),
            "age": frame["id"].astype("Int64").mask(frame.index % 30 == 7),
            "city": frame["g"].map({"a": "Köln", "b": 'The "Big" One', "c": "São Paulo, BR"}),
            "member": frame["h"] == "u",
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.index * 7 % 300, "D"),
        }
    )


def csv(table, **options):
    return table.to_csv(**{"index": False} | options)


def spelt(table, name, spell, **options):
    return csv(table.assign(**{name: table[name].map(spell)}), **options)


FORMS = {
    "clean": csv,
    **{
        name: lambda t, name=name: csv(t).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"delimiter {sep!r}": lambda t, sep=sep: csv(t, sep=sep) for sep in ";\t| "},
    **{f"line end {end!r}": lambda t, end=end: csv(t, lineterminator=end) for end in ("\r\n", "\r", "\r\r\n")},
    **{f"missing {word}": lambda t, word=word: csv(t, na_rep=word) for word in ("NA", "N/A", "NULL", ".", "#N/A", " ")},
    **{
        f"date {form}": lambda t, form=form: csv(t, date_format=form)
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y-%m-%dT09:00:00+09:00",
            "%m/%d/%Y 12:00 AM",
        )
    },
    **{
        f"true as {yes}": lambda t, words=(no, yes): spelt(t, "member", words.__getitem__)
        for no, yes in (("FALSE", "true"), ("No", "YES"))
    },
    "Excel's sep line": lambda t: "sep=;\n" + csv(t, sep=";"),
    "decimal comma": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal comma": lambda t: csv(t, decimal=","),
    "thousands": lambda t: spelt(t, "income", "{:,.2f}".format),
    "European thousands": lambda t: spelt(
        t, "income", lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,")), sep=";"
    ),
    "spaced thousands": lambda t: spelt(t, "income", lambda v: f"{v:,.2f}".replace(",", "\u00a0")),
    "accounts": lambda t: spelt(t, "income", lambda v: f"${v:,.2f}" if v > 0 else f"(${-v:,.2f})"),
    "title": lambda t: "Survey, wave 2\n\n" + csv(t),
    "padded title": lambda t: "Survey,,,,,\nExported,2024-05-01,,,,\n,,,,,\n" + csv(t),
    "empty rows": lambda t: csv(t).replace("\n", "\n\n,,,,,\n  \n", 5) + "\n\n\x1a",
    "no last line end": lambda t: csv(t).rstrip(),
    "spaces": lambda t: csv(t.assign(city=" " + t["city"] + " "), sep="\t").replace("\t", " \t").replace('" \t', '"\t'),
    "everything quoted": lambda t: csv(t, quoting=1, na_rep="NA"),
    "row names": lambda t: csv(t, index=True),
    "row names without a heading": lambda t: csv(t, index=True, index_label=False),
    "trailing delimiters": lambda t: csv(t).replace("\n", ",\n").replace(",\n", "\n", 1),
    "decomposed accents": lambda t: csv(t).replace("ö", "o\u0308", 3),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "bzip2": lambda t: bz2.compress(csv(t).encode()),
    "xz": lambda t: lzma.compress(csv(t).encode()),
    "zstd": lambda t: pa.compress(csv(t).encode(), "zstd", asbytes=True),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_forms(table, saved, form):
    model = fl.logit("y ~ .", saved(FORMS[form](table)))
    assert_same_fit(model, fl.logit("y ~ .", table))
    assert model.n_missing == 4


def test_a_zip_file(table, tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", csv(table))
    assert_same_fit(fl.logit("y ~ .", tmp_path / "data.zip"), fl.logit("y ~ .", table))


AMBIGUOUS = {
    "decimal": (["1,234", "2,500", "1,100"], 2, {"decimal": "."}, [1234, 2500, 1100]),
    "day_first": (["01/02/2024", "03/02/2024", "01/04/2024"], 2, {"day_first": True}, [19754, 19756, 19814]),
    "missing": (["1", "2.5", "unknown", "4"], 4, {"missing": ["unknown"]}, [1, 2.5, np.nan, 4]),
    "types": (["1", "2", "3+"], 4, {"types": {"v": "text"}}, ["1", "2", "3+"]),
    "ignore_case": (["male", "female", "Male"], 4, {"ignore_case": True}, ["male", "female", "male"]),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguity_names_the_option_that_settles_it(saved, option):
    cells, line, options, meant = AMBIGUOUS[option]
    frame = pd.DataFrame({"y": np.arange(60) % 7 < 3, "v": np.resize(cells, 60)})
    path = saved(csv(frame))
    with pytest.raises(fl.DataError, match=rf"column v has .* line {line} of .*data.csv.*Csv\(\.\.\., {option}="):
        fl.logit("y ~ v", path)
    assert_same_fit(fl.logit("y ~ v", fl.Csv(path, **options)), fl.logit("y ~ v", frame.assign(v=np.resize(meant, 60))))


def test_explicit_options(table, saved):
    path = saved(("a\nb\n" + csv(table, header=False, sep=":")).encode("mac_roman"))
    given = fl.Csv(path, delimiter=":", encoding="mac_roman", skip_rows=2, names=list(table))
    assert_same_fit(fl.logit("y ~ .", given), fl.logit("y ~ .", table))


@pytest.fixture(scope="module")
def long():
    """Several blocks, in which whole numbers turn fractional, an empty column fills, and notes span lines."""
    frame = simulate_frame(100_000)
    frame["x"] = [*map(round, frame["x"][:60_000]), *frame["x"][60_000:].astype(object)]
    frame.loc[:50_000, "z"] = np.nan
    return frame.assign(note=np.where(frame.index % 3, 'a "b",\nc', "d"))


def test_later_blocks_may_differ(long, saved):
    model = fl.logit("y ~ x + z + g + note", saved(csv(long)), blocks_per_read=1)
    assert_same_fit(model, fl.logit("y ~ x + z + g + note", long))


def test_a_late_stray_is_found_by_its_line(long, saved):
    text = csv(long.assign(x=long["x"].astype(object).mask(long.index == 90_000, "oops")))
    with pytest.raises(fl.DataError, match=f"'oops' in line {text[: text.index('oops')].count(chr(10)) + 1} "):
        fl.logit("y ~ x", saved(text), blocks_per_read=1)


def test_numbers_after_a_run_of_words_are_not_a_factor(saved):
    with pytest.raises(fl.DataError, match="mostly holds numbers"):
        fl.logit("y ~ x", saved("y,x\n" + "0,unknown\n" * 150_000 + "1,2.5\n0,3\n" * 200_000), blocks_per_read=1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-30], "line 121 has|never ends"),
        (lambda text: text + '1,2,3,"open', "line 122 .*never ends"),
        (
            lambda text: text.replace("\n", "\n1,2,3,4,5,6,7\n", 1).replace("1,2,3,4,5,6,7", "1,2,3,4,5,6,7,8"),
            "line 2 has 8",
        ),
        (lambda text: gzip.compress(text.encode())[:-20], "cut short"),
        (lambda text: pa.compress(text.encode(), "zstd", asbytes=True)[:-20], "cut short"),
        (lambda text: text.encode() + b"1,2,3,K\xf6ln,True,2024-01-01\n", "encoding="),
        (lambda text: "", "empty"),
        (lambda text: "1,2\n0,3\n", "names="),
        (lambda text: bytes(range(256)), "not text"),
    ],
)
def test_damage(table, saved, damage, message):
    with pytest.raises(fl.DataError, match=message) as caught:
        fl.logit("y ~ .", saved(damage(csv(table))))
    assert "data.csv" in str(caught.value)


def test_yes_and_no_are_the_same_in_a_file_and_in_a_frame(frame, saved):
    frame = frame.assign(y=np.where(frame["y"], "Yes", "No"), h=np.where(frame["h"] == "u", "yes", "no"))
    path = saved(csv(frame))
    models = [fl.logit("y ~ h + x", data, event="No", row_selection="h == 'yes' | x > -1") for data in (path, frame)]
    wanted = models[1].predict_frame(frame, residuals=True)
    for model, data in zip(models, (frame, path), strict=True):
        assert_allclose(model.predict_frame(data, residuals=True), wanted)


def test_a_row_of_gaps_is_still_a_row(frame, saved):
    frame.loc[3, "x"] = np.nan
    assert fl.logit("y ~ x", frame).predict(saved(csv(frame))).isna().tolist() == frame["x"].isna().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Report, March 2024\ny,x\n",
        "Report, March 2024\ny,x,g\n",
        "y,x,g\n",
    ],
)
def test_narrow_files_with_a_title_and_spaces_before_quotes(frame, saved, text):
    rows = "".join(f"{row.y}, {row.x}" + f', "{row.g},q"' * text.endswith("g\n") + "\n" for row in frame.itertuples())
    assert_same_fit(fl.logit("y ~ x", saved(text + rows)), fl.logit("y ~ x", frame))


def test_a_word_for_missing_may_be_a_level(frame, tmp_path):
    frame = frame.assign(g=frame["g"].replace("a", "None"), z=frame["z"].mask(frame["g"] == "a"))
    for k, level in enumerate(["None", "b", "c"]):
        frame[frame["g"] == level].to_csv(tmp_path / f"{k}.csv", index=False, na_rep="N/A")
    for formula in ("y ~ g", "y ~ z"):
        assert_same_fit(fl.logit(formula, tmp_path), fl.logit(formula, frame))


def test_a_missing_code_matches_by_value(frame, saved):
    path = saved(csv(frame.assign(x=frame["x"].mask(frame.index < 9, -99))))
    assert fl.logit("y ~ x", fl.Csv(path, missing=[-99])).n_missing == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [('"9,044","1,2"', "decimal="), ("23-01-15,a", "year first"), ("TRUE,a\n1,FALSE,a\n1,?,a", "booleans")],
)
def test_more_that_is_not_guessed(saved, text, message):
    with pytest.raises(fl.DataError, match=message):
        fl.logit("y ~ x", saved(f"y,x,unused\n0,{text}\n"))


def test_callables_see_yes_and_no_as_text(frame, saved):
    frame["h"] = np.where(frame["h"] == "u", "yes", "no")
    assert (
        fl.logit("y ~ x", saved(csv(frame)), row_selection=lambda d: d["h"] != "yes").n_valid
        == (frame["h"] == "no").sum()
    )


@pytest.mark.parametrize("level", ["007", "no", "None"])
def test_prediction_reads_text_as_the_fit_had_it(frame, saved, level):
    model = fl.logit("y ~ g", frame.assign(g=frame["g"].replace("a", level)))
    found = model.predict_frame(saved(f"id,n,g\n012,1,{level}\n,,\naB,2,{level}\n"), keep=["id", "n"])
    assert_allclose(found["prediction"], np.array([1, np.nan, 1]) * frame["y"][frame["g"] == "a"].mean())
    assert found.dropna()[["id", "n"]].to_numpy().tolist() == [["012", 1], ["aB", 2]]


def test_one_column_with_decimal_commas(frame, saved):
    model = fl.logit("y ~ x", frame)
    assert model.predict(saved("x\n1,5\n3,25\n")).equals(model.predict({"x": [1.5, 3.25]}))


@pytest.mark.parametrize("levels", [["none", "yes"], ["None", "no", "yes"], ["N/A", "no", "yes"], ["null", "yes"]])
@pytest.mark.parametrize("late", [False, True])
def test_a_word_that_can_be_a_level_is_one(saved, levels, late):
    frame = simulate_frame(60_000 if late else 600)
    frame["alarm"] = np.where(frame.index < 50_000 * late, "yes", np.resize(levels, len(frame)))
    assert_same_fit(fl.logit("y ~ x + alarm", saved(csv(frame)), blocks_per_read=1), fl.logit("y ~ x + alarm", frame))


@pytest.mark.parametrize("word", ["NULL", "NaN", "."])
def test_the_summary_says_which_spelling_removed_rows(saved, word):
    frame = simulate_frame(60_000).replace({"u": "yes", "v": "no"})
    frame = frame.assign(x=frame["x"].mask(frame.index % 20_000 == 5), h=frame["h"].mask(frame.index < 2))
    model = fl.logit("y ~ x + h", saved(csv(frame, na_rep=word)), blocks_per_read=1)
    assert f"Read as missing: {word!r} in 3 rows of x, {word!r} in 2 rows of h." in model.summary()
    assert list(model.coefficients.index) == ["(Intercept)", "x", "h"]


def test_none_among_numbers_is_warned_of(frame, saved):
    path = saved(csv(frame.assign(w=frame["w"].mask(frame.index < 9)), na_rep="none"))
    with pytest.warns(fl.DataWarning, match="'none' in 9 rows of w"):
        fl.logit("y ~ w", path)
    assert fl.logit("y ~ w", fl.Csv(path, missing=["none"])).n_missing == 9


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ h/x", {}),
        ("y ~ 0 + h + x", {}),
        ("y ~ h:g - 1", {}),
        ("y ~ h + x", {"cube": True}),
        ("y ~ I(h != after) + I(h > 'no'):x + I(h %in% c('maybe', 'no')):z", {}),
        ("y ~ interaction(h, g) + relevel(h, 'yes'):x", {}),
        ("y ~ factor(h, levels=c('yes', 'no')) + ifelse(x > 0, h, 'other')", {}),
        ("y ~ x", {"row_selection": "h != 'unsure' & h != 'Yes'"}),
    ],
)
def test_yes_and_no_give_the_frames_fitted_values(frame, saved, formula, options):
    frame = frame.replace({"u": "yes", "v": "no"}).assign(after=np.resize(["yes", "no", "unsure"], len(frame)))
    path = saved(csv(frame))
    model, wanted = (fl.logit(formula, data, **options) for data in (path, frame))
    for found in (model.predict(path), model.predict(frame), wanted.predict(path)):
        assert_allclose(found, wanted.predict(frame), rtol=1e-7)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", "Москва Казань"),
        ("cp1250", "Gdańsk Kraków"),
        ("cp1250", "Plzeň Brno"),
        ("cp1250", "Přerov Brno"),
        ("cp1250", "Győr Eger"),
        ("cp1257", "Rīga Cēsis"),
        ("cp1250", "Timişoara Arad"),
        ("cp1251", "да x"),
        ("cp1254", "Eskişehir Van"),
        ("cp1253", "Αθήνα Πάτρα"),
        ("gbk", "北京 上海"),
    ],
)
def test_another_code_page_is_warned_of(frame, saved, encoding, words):
    frame["city"] = np.resize(words.split(), len(frame))
    path = saved(csv(frame).encode(encoding))
    with pytest.warns(fl.DataWarning, match=f"'({words.replace(' ', '|')})' in {encoding}.*encoding="):
        fl.logit("y ~ city", path)
    assert_same_fit(fl.logit("y ~ city", fl.Csv(path, encoding=encoding)), fl.logit("y ~ city", frame))


def test_western_words_are_not_warned_of(frame, saved):
    frame["city"] = np.resize(
        ["Genève", "España", "København", "Åre", "£5 (½)", "Düren", "Août", "Ariège", "Curaçao"], 600
    )
    assert_same_fit(fl.logit("y ~ city", saved(csv(frame).encode("cp1252"))), fl.logit("y ~ city", frame))


@pytest.mark.parametrize("footer", ["\n\nSum for branch 1: 1200\n", "(600 rows)\n\n", "Source: a survey, 2024\nPage 1"])
def test_a_footer_is_skipped_with_a_warning(frame, saved, footer):
    path = saved(csv(frame) + footer)
    with pytest.warns(fl.DataWarning, match="footer") as caught:
        assert_same_fit(fl.logit("y ~ .", path), fl.logit("y ~ .", frame))
    lines = int(str(caught[0].message).rpartition("=")[2].strip(")."))
    assert_same_fit(fl.logit("y ~ .", fl.Csv(path, skip_footer=lines)), fl.logit("y ~ .", frame))


@pytest.mark.parametrize("ending", ["a,1,0.3", "a", "Total"])
def test_what_could_be_a_cut_off_row_is_no_footer(frame, saved, ending):
    path = saved(csv(frame[["g", "y", "x", "z"]]) + ending)
    with pytest.raises(fl.DataError, match=r"cut short.*skip_footer"):
        fl.logit("y ~ .", path)
    assert fl.logit("y ~ .", fl.Csv(path, skip_footer=1)).n_valid == 600


def test_a_last_cell_over_several_lines_is_no_footer(frame, saved):
    assert fl.logit("y ~ x", saved(csv(frame.assign(note="one\n\nmore words")))).n_valid == 600


@pytest.mark.parametrize("levels", [['say "hi", then', '5"', "a,\\"], ["C:\\a, b\\", "plain", 'x"y']])
@pytest.mark.parametrize("backslash", [False, True])
def test_both_ways_to_escape_a_quote(frame, saved, levels, backslash):
    frame["g"] = np.resize(levels, len(frame))
    text = csv(frame, doublequote=False, escapechar="\\", quoting=2) if backslash else csv(frame)
    assert_same_fit(fl.logit("y ~ g + w", saved(text)), fl.logit("y ~ g + w", frame))


@pytest.mark.parametrize("columns", [["g", "w", "y"], ["name", "x", "y"]])
def test_a_file_without_a_header_is_told_of_names(frame, saved, columns):
    with pytest.raises(fl.FastlogitError, match="names="):
        fl.logit("y ~ x", saved(csv(frame.assign(name=[f"n{k}" for k in frame.index])[columns], header=False)))


def test_a_response_has_no_third_level(frame, saved):
    frame["r"] = np.where(frame.index < 9, "N/A", np.where(frame["y"], "yes", "no"))
    model = fl.logit("r ~ x", saved(csv(frame)))
    assert_same_fit(model, fl.logit("y ~ x", frame[9:]))
    assert "'N/A' in 9 rows of r" in model.summary()

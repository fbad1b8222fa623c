"""Rows that summarise other rows are not fitted, and rows that only look so are."""

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl
from support import assert_same_fit

FORMULA = "cbind(dead, alive) ~ dose"
BATCHES = pd.DataFrame(
    {
        "tank": [f"t{k}" for k in range(9)],
        "dose": [0.5, 1, 2, 0.5, 1.5, 3, 1, 2.5, 4],
        "dead": [2, 7, 11, 4, 8, 19, 5, 16, 23],
        "alive": [31, 24, 18, 27, 22, 10, 29, 13, 6],
    }
)


def total(label, rows=BATCHES, dose=None):
    return [label, dose, rows["dead"].sum(), rows["alive"].sum()]


def statistic(label, name):
    return [label, *BATCHES[["dose", "dead", "alive"]].agg(name).round(2)]


def with_subtotals(label, *last):
    groups = [BATCHES[:3], BATCHES[3:6], BATCHES[6:]]
    return [row for k, rows in enumerate(groups) for row in [*rows.values, total(label.format(k), rows)]] + list(last)


LAYOUTS = {
    "a total with a mean": [*BATCHES.values, total("Total (9 tanks)", dose=1.78)],
    "a total with a sum of doses": [*BATCHES.values, total("All tanks", dose=16)],
    "another language": [*BATCHES.values, total("Yhteensä", dose=2)],
    "no label": [*BATCHES.values, total(None)],
    "means": [*BATCHES.values, statistic("Average", "mean")],
    "several statistics": [*BATCHES.values, statistic("Median", "median"), total("Sum"), statistic("SD", "std")],
    "a total that is out of date": [*BATCHES.values, total("Total", BATCHES[1:])],
    "a total on top": [total("Total"), *BATCHES.values],
    "a group of one": [
        *BATCHES.values[:8],
        total("Subtotal", BATCHES[:8]),
        BATCHES.values[8],
        total("Subtotal", BATCHES[8:]),
    ],
    "subtotals": with_subtotals("Subtotal"),
    "subtotals and a total": with_subtotals("Room {} total", total("Grand total")),
    "subtotals without a known name": with_subtotals("Huone {}", total("Kaikki")),
}


@pytest.fixture(params=["xlsx", "csv", "csv with decimal commas"])
def saved(request, tmp_path):
    def save(rows):
        table, path = pd.DataFrame(map(list, rows), columns=BATCHES.columns), tmp_path / f"a.{request.param.split()[0]}"
        if request.param == "xlsx":
            table.to_excel(path, index=False)
        else:
            table.to_csv(path, index=False, **({} if request.param == "csv" else {"sep": ";", "decimal": ","}))
        return path

    return save


@pytest.mark.parametrize("layout", LAYOUTS)
def test_summaries_are_skipped(saved, layout):
    path = saved(LAYOUTS[layout])
    with pytest.warns(fl.DataWarning, match="was skipped"):
        model = fl.logit(FORMULA, path)
    assert_same_fit(model, fl.logit(FORMULA, BATCHES))
    assert model.n_missing == 0


def test_a_total_is_data_if_the_user_says_so(saved):
    rows = LAYOUTS["a total with a mean"]
    model = fl.logit(FORMULA, fl.Csv(saved(rows), skip_footer=0))
    assert_same_fit(model, fl.logit(FORMULA, pd.DataFrame(map(list, rows), columns=BATCHES.columns)))


def test_a_last_level_that_is_named_like_a_total_is_kept(saved):
    rows = BATCHES[:3].assign(tank=["none", "partial", "total"])
    with pytest.warns(fl.DataWarning, match="'total'.* was read as data"):
        assert_same_fit(fl.logit(FORMULA, saved(rows.values)), fl.logit(FORMULA, rows))


@pytest.mark.parametrize("seed", range(8))
def test_ordinary_rows_are_not_taken_for_totals(saved, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(1, 4, (40, 3)), columns=BATCHES.columns[1:])
    rows.insert(0, "tank", rng.choice(["total", "subtotal", "average"], len(rows)))
    assert_same_fit(fl.logit(FORMULA, saved(rows.values)), fl.logit(FORMULA, rows))


@pytest.mark.parametrize("label", ["Total", "Kaikki"])
def test_the_total_of_a_file_of_several_blocks(tmp_path, label):
    rows = pd.concat([BATCHES] * 20_000)
    (tmp_path / "a.csv").write_text(rows.to_csv(index=False) + ",".join(map(str, total(label, rows, 2))))
    with pytest.warns(fl.DataWarning, match=f"line 180002 \\('{label}'\\)"):
        assert_same_fit(fl.logit(FORMULA, tmp_path / "a.csv", blocks_per_read=1), fl.logit(FORMULA, rows))


def test_subtotals_in_a_long_file_are_warned_of(tmp_path):
    table = pd.DataFrame([*map(list, with_subtotals("Subtotal"))] * 10_000, columns=BATCHES.columns)
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(fl.DataWarning) as caught:
        model = fl.logit(FORMULA, tmp_path / "a.csv", row_selection="tank != 'Subtotal'")
    assert any("too long to be searched for subtotals" in str(each.message) for each in caught)
    assert_same_fit(model, fl.logit(FORMULA, pd.concat([BATCHES] * 10_000)))

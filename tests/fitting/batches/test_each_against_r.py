"""Many models in one call give the numbers of a loop of R's glm and brglm2, from each source."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit._fitting.batches import shuffled_groups as shuffle
from support import REFERENCE, dataset, in_chunks

R = json.loads((REFERENCE / "many.json").read_text())
CASES = {
    "pima": ("pima", "type ~ age + npreg", "add"),
    "births": ("births", "low ~ age + lwt", "add"),
    "responses": ("births", "~ lwt + group", "responses"),
    "groups": ("births", "low ~ lwt + smoke + ui + I(ptl > 2)", "by"),
}


def check(name, spread):
    (data, formula, kind), wanted = CASES[name], pd.DataFrame(R[name])
    models = wanted["model"].unique().tolist()
    options = {kind: "group" if kind == "by" else models, "drop_first": True, "coef_label_style": "R"}
    with pytest.warns(fl.SeparationWarning, match="refitted with Firth's penalty") as caught:
        found = fl.logit_each(formula, spread(dataset(data)), firth="fallback", **options)
    assert sum("Firth" in str(each.message) for each in caught) == 1
    found = found.dropna(subset="estimate")
    for column in ("model", "term", "n_valid", "status"):
        assert found[column].tolist() == wanted[column].tolist()
    for column in {"estimate", "std_error", "p_value", "lr_p_value"} & set(wanted):
        known = wanted[column].notna().to_numpy()
        assert_allclose(found[column][known], wanted[column][known], rtol=2e-6, err_msg=column)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("source", ["frame", "parquet", "csv", "chunks"])
def test_on_this_machine(name, source, tmp_path):
    def spread(frame):
        frame.to_parquet(tmp_path / "a.parquet", row_group_size=70)
        frame.to_csv(tmp_path / "a.csv", index=False)
        return {"frame": frame, "chunks": in_chunks(frame, 50)}.get(source, tmp_path / f"a.{source}")

    check(name, spread)


@pytest.mark.parametrize("bucket", [500, 2000])
def test_groups_that_go_through_files_or_are_streamed(bucket, monkeypatch):
    monkeypatch.setattr(shuffle, "_BUCKET_BYTES", bucket)
    check("groups", lambda frame: in_chunks(frame, 50))


def test_groups_on_a_cluster(engine, monkeypatch):
    monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 5000)
    check("groups", engine.spread)


def test_a_scan_on_a_cluster(engine):
    frame, wanted = dataset("pima"), pd.DataFrame(R["pima"]).set_index("model").loc[["glu", "skin"]]
    found = fl.logit_each("type ~ age + npreg", engine.spread(frame), add=wanted.index)
    columns = ["estimate", "std_error", "n_valid", "lr_p_value"]
    assert_allclose(found[columns], wanted[columns], rtol=2e-6)

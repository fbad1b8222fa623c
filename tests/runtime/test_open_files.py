"""Windows will not rename or delete a file that is open, so none may be. These hold every system to that rule."""

import os
import shutil

import psutil
import pytest

import fastlogit as fl
from support import REFERENCE, dataset


def held(folder):
    return [each.path for each in psutil.Process().open_files() if each.path.startswith(os.path.realpath(folder))]


@pytest.fixture
def as_on_windows(monkeypatch, tmp_path):
    def refusing_open_files(function):
        def checked(*paths, **options):
            assert not {os.path.realpath(path) for path in paths} & set(held(tmp_path))
            return function(*paths, **options)

        return checked

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, refusing_open_files(getattr(os, name)))


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "csv.zip", "parquet", "feather", "dta", "jsonl", "xlsx"])
def test_no_input_stays_open_even_while_an_error_is_held(ending, tmp_path):
    path, frame = tmp_path / f"a.{ending}", dataset("births")
    if ending in ("dta", "jsonl", "xlsx"):
        shutil.copy(REFERENCE / "files" / f"births.{ending}", path)
    else:
        getattr(frame, f"to_{ending.partition('.')[0]}")(path)
    model = fl.logit("low ~ age + group", path)
    with pytest.raises(fl.FastlogitError) as in_a_fit:
        fl.logit("low ~ age", path, fweights="w", transforms={"w": "-age"})
    with pytest.raises(fl.FastlogitError) as in_planning:
        fl.logit_each("low ~ age", path, add="log(group)")
    model.predict(path)
    assert not held(tmp_path), (in_a_fit, in_planning)


@pytest.mark.usefixtures("as_on_windows")
@pytest.mark.parametrize("name", ["out.parquet", "out.csv.gz"])
def test_outputs_are_closed_before_they_are_moved_or_removed(name, model, frame, tmp_path):
    widening = [frame.assign(k=1), frame.assign(k=0.5)]
    model.save(tmp_path / "model.json")
    for _ in range(2):
        model.predict_frame(widening, keep="k", output=tmp_path / name)
    with pytest.raises(fl.DataError):
        model.predict_frame([*widening, frame.assign(k=1, g="new")], keep="k", output=tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["model.json", name]


def test_a_file_url(frame, tmp_path):
    frame.to_csv(path := tmp_path / "a b.csv")
    assert fl.logit("y ~ x", path.as_uri()).n_valid == len(frame)

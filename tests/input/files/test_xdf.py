"""RevoScaleR's files. The samples are other people's data, so these skip without ../shared."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlogit as fl
from fastlogit._input.files.file_data import FileData
from support import shared


def read(path):
    source = FileData(path, None)
    return pd.concat([chunk.to_pandas(source.names) for chunk in source.read(source.names)])


@pytest.mark.parametrize("name", ["airExample", "AirlineDemoSmall2"])
@pytest.mark.parametrize("blocks_per_read", [None, 2])
def test_microsofts_published_fit(name, blocks_per_read):
    transforms = {"DepHour": "floor(CRSDepTime)", "Night": "DepHour >= 20 | DepHour <= 5", "Late": "ArrDelay > 15"}
    model = fl.logit(
        "Late ~ DepHour + Night", shared(f"xdf/{name}.xdf"), transforms=transforms, blocks_per_read=blocks_per_read
    )
    assert_allclose(model.coefficients, [-2.0990076, 0.0790215, -0.3027030], atol=5e-8)
    assert_allclose(model.std_errors, [0.0104460, 0.0007671, 0.0109914], atol=5e-8)
    assert_allclose([model.deviance, model.condition_number], [649607.8613, 3.0178], atol=5e-5, rtol=0)
    assert (model.n_valid, model.n_missing, model.df[1]) == (582_628, 17_372, 582_625)


def test_the_other_samples():
    cars, housing, claims = (read(shared(f"xdf/{name}.xdf")) for name in ("mtx", "housing", "claims"))
    assert (len(cars), round(cars["mpg"].sum(), 1)) == (32, 642.9)
    assert (len(housing), *housing[["total_bedrooms", "income_cut"]].isna().sum()) == (20_640, 207, 12)
    assert (len(claims), claims["cost"].isna().sum(), claims["cost"].sum()) == (128, 5, 29_330)


def test_a_workspace_in_disguise(tmp_path):
    (tmp_path / "data.xdf").write_bytes(gzip.compress(b"RDX2\n"))
    with pytest.raises(fl.DataError, match="gzipped R workspace"):
        fl.logit("y ~ x", tmp_path / "data.xdf")


@pytest.mark.parametrize("name", ["mtx", "claims"])
def test_a_mutated_file_is_refused_or_gives_the_same_numbers(name, tmp_path):
    original, path = shared(f"xdf/{name}.xdf"), tmp_path / "mutant.xdf"
    content, wanted, rng, refused = original.read_bytes(), read(original), np.random.default_rng(0), 0
    for trial in range(600):
        mutant, at = bytearray(content), rng.integers(len(content) - 8)
        if trial % 3 == 0:
            mutant[at] ^= 1 << rng.integers(8)
        elif trial % 3 == 1:
            mutant[at : at + 8] = int(rng.choice([0, -1, 2**31, 2**62])).to_bytes(8, "little", signed=True)
        else:
            del mutant[at : at + rng.choice([1, 100, 10**6])]
        path.write_bytes(mutant)
        try:
            found = read(path)
        except fl.DataError as error:
            assert "mutant.xdf" in str(error)
            refused += 1
            continue
        # The index has no checksum, so a changed name or type cannot be noticed. The blocks have.
        for column in (column for column in wanted if column in found and found[column].dtype == wanted[column].dtype):
            assert found[column].equals(wanted[column])
    assert refused > 300

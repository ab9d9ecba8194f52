import numpy as np
import pytest
import surprise
from surprise import dump, model_selection

from recsys_dpmcpm.integrations.surprise import DPMCPMAlgo, OrdinalMFAlgo

pytestmark = pytest.mark.parametrize("cls", [DPMCPMAlgo, OrdinalMFAlgo])


@pytest.fixture(scope="module")
def data(planted):
    return surprise.Dataset.load_from_df(planted.to_frame(), surprise.Reader())


def test_cross_validate(cls, data):
    folds = model_selection.KFold(2, random_state=0)
    ours, floor = (
        model_selection.cross_validate(algorithm, data, cv=folds)["test_rmse"].mean()
        for algorithm in (cls(random_state=0), surprise.BaselineOnly(verbose=False))
    )
    assert ours < floor - 0.1


def test_grid_search(cls, data):
    name, good, bad = ("prior_strength", 1, 1000) if cls is DPMCPMAlgo else ("rank", 4, 0)
    grid = {name: [bad, good], "burn_in": [30], "random_state": [0]}
    search = model_selection.GridSearchCV(cls, grid, cv=model_selection.KFold(2, random_state=0))
    search.fit(data)
    assert search.best_params["rmse"][name] == good


def test_dump_and_one_pair_at_a_time(cls, data, tmp_path):
    trainset = data.build_full_trainset()
    algorithm = cls(burn_in=20, random_state=0).fit(trainset)
    rows = [*trainset.build_anti_testset()[:20], ("unknown", "m0", 3)]
    dump.dump(str(tmp_path / "algo"), algo=algorithm)
    loaded, expected = dump.load(str(tmp_path / "algo"))[1], algorithm.test(rows)
    assert [loaded.predict(*row) for row in rows] == expected
    by_inner_ids = [surprise.AlgoBase.predict(loaded, *row).est for row in rows]
    np.testing.assert_allclose(by_inner_ids, [prediction.est for prediction in expected])
    assert [prediction.details["unknown_user"] for prediction in expected[-2:]] == [False, True]

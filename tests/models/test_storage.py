import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from tests.planted import shop_log

FILES = Path(__file__).parent / "files"


@pytest.fixture
def saved(planted, tmp_path):
    rd.DPMCPM(random_state=0).fit(planted).save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, header=None, **changes):
    arrays = dict(np.load(path))
    text = json.dumps(json.loads(arrays["header"].tobytes()) | (header or {}))
    np.savez(path, **arrays | changes | {"header": np.frombuffer(text.encode(), np.uint8)})


@pytest.mark.parametrize("name", ["dpmcpm", "ordinal-mf", "mice", "svd", "item-mode", "ease"])
@pytest.mark.parametrize("version", [1, 2])
def test_stored_files_give_what_they_gave(name, version):
    model = rd.load_model(FILES / f"format-{version}-{name}.npz")
    result = model.recommend(["a", "b"]).to_dict("list")
    expected = json.loads((FILES / f"format-{version}.json").read_text())[name]
    assert result["item"] == expected["item"]
    np.testing.assert_allclose(result["score"], expected["score"], rtol=1e-4)


def test_a_stored_file_keeps_its_times_and_features():
    result = rd.load_model(FILES / "format-2-ordinal-mf.npz").predict("a", [30, 50], times=10)
    expected = json.loads((FILES / "format-2.json").read_text())["with times"]
    np.testing.assert_allclose(result, expected, rtol=1e-4)


def test_ids_titles_and_attributes_come_back(tmp_path):
    frame = pd.DataFrame({"user": ["007", 7, 2**62 + 1], "item": [1.5, 2, 2], "rating": [1, 2, 1]})
    ratings = rd.Ratings.from_frame(frame, titles={2: "Léon"})
    model = rd.DPMCPM(item_levels={1.5: [1]}, random_state=np.random.default_rng(0)).fit(ratings)
    model.save(tmp_path / "m")
    loaded = rd.load_model(tmp_path / "m")
    assert (loaded.ratings_.digest(), loaded.ratings_.titles) == (ratings.digest(), {2: "Léon"})
    assert loaded.item_levels == {1.5: [1]}
    pd.testing.assert_frame_equal(loaded.memberships_, model.memberships_)


@pytest.mark.parametrize("dated", [True, False])
def test_a_logs_events_come_back(dated, tmp_path):
    log = shop_log() if dated else shop_log(columns=["user", "item", "count"])
    rd.Popular().fit(log).save(tmp_path / "m.npz")
    loaded = rd.load_model(tmp_path / "m.npz").ratings_
    pd.testing.assert_frame_equal(loaded.to_frame(events=True), log.to_frame(events=True))
    assert loaded.digest() == log.digest() and len(log.to_frame(events=True)) > len(log)
    rewrite(tmp_path / "m.npz", level_codes=np.load(tmp_path / "m.npz")["level_codes"] * 0 + 1)
    with pytest.raises(rd.ModelFileError, match="events do not match"):
        rd.load_model(tmp_path / "m.npz")


def test_exposure_is_stored_only_for_a_model_whose_default_lists_need_it(saved, planted, tmp_path):
    rd.ItemMode().fit(planted).save(tmp_path / "small.npz")
    assert "exposure_encoder" in set(np.load(saved)) - set(np.load(tmp_path / "small.npz"))


def test_cut_short_or_damaged(saved):
    content = saved.read_bytes()
    middle = len(content) // 2
    for corrupted in (
        content[:middle],
        content[:middle] + bytes(200 * [7]) + content[middle + 200 :],
    ):
        saved.write_bytes(corrupted)
        with pytest.raises(rd.ModelFileError, match="damaged or cut short"):
            rd.load_model(saved)


def test_arrays_that_do_not_fit_together(saved):
    rewrite(saved, state_labels=np.zeros((4, 16, 3), int))
    with pytest.raises(rd.ModelFileError, match="shape"):
        rd.load_model(saved)


def test_foreign(saved):
    for write in (lambda: saved.write_bytes(pickle.dumps(1)), lambda: np.savez(saved, x=1)):
        write()
        with pytest.raises(rd.ModelFileError, match="not a recsys-dpmcpm model"):
            rd.load_model(saved)


def test_newer(saved):
    rewrite(saved, {"format_version": 99})
    with pytest.raises(rd.ModelFileError, match=r"newer.*Upgrade"):
        rd.load_model(saved)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before, model = saved.read_bytes(), rd.load_model(saved)
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(rd.InputError, match="No space left"):
        model.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]

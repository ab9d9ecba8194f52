"""Saved classes, and new people."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.colours import QUALITATIVE_COLOURS
from recsys_dpmcpm.classes.result import get_method
from recsys_dpmcpm.cli import main


@pytest.fixture(params=["tastes", "answers", "choices"])
def case(request):
    return request.getfixturevalue(request.param)[:2]


def test_saved_classes_are_the_same_and_place_a_whole_table(case, tmp_path):
    classes, data = case
    classes.save(tmp_path / "classes.npz")
    loaded = rd.load_classes(tmp_path / "classes.npz")
    for name in ("memberships", "profiles", "evidence", "facts"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name),
            getattr(classes, name),
            check_dtype=False,
            check_column_type=False,
            check_index_type=False,
        )
    assert loaded.notes == classes.notes and loaded.summary().equals(classes.summary())
    assigned = loaded.assign(data)
    pd.testing.assert_frame_equal(assigned, classes.assign(data))
    assert (assigned.idxmax(axis=1) == classes.labels).mean() > 0.98
    assert "<table" in loaded._repr_html_() and "<img" not in loaded._repr_html_()


@pytest.mark.parametrize("ordered", [(), ("Q0",), ("Q0", "Q1")])
def test_saved_answers_keep_whether_they_are_ordered(ordered, tmp_path):
    """Sizes are on no scale that is known by its words, so only the declaration orders them."""
    sizes = ["S", "M", "L"]
    frame = pd.DataFrame(
        {name: pd.Categorical(sizes * 5, sizes, name in ordered) for name in ("Q0", "Q1")}
    )
    rd.find_classes(frame, by="answers", labels=[1, 2, 2] * 5).save(tmp_path / "saved.npz")
    loaded = rd.load_classes(tmp_path / "saved.npz")
    first_cell = rd.plot_classes(loaded, items=["Q0"]).axes[0].images[0].get_array()[0, 0]
    assert (to_hex(first_cell.tolist()).upper() == QUALITATIVE_COLOURS[0]) == (not ordered)
    data = get_method(loaded).stats.data
    assert data.are_ordered == (len(ordered) == 2) and len(data.ordered_items) == len(ordered)


def test_a_table_of_new_people_may_lack_or_add_columns(answers):
    classes, frame, _ = answers
    few = frame[:3].assign(Q0=None, other="x").drop(columns="Q1")
    with pytest.warns(rd.DataWarning, match="left out: 'other'"):
        assigned = classes.assign(few)
    alone = few.set_index("Respondent ID").drop(columns="other").loc["r2"]
    np.testing.assert_allclose(assigned.loc["r2"], classes.assign(alone))


def test_wrong_files_and_tables(tastes, choices, tmp_path):
    classes, ratings, *_ = tastes
    rd.ItemMode().fit(ratings).save(tmp_path / "model")
    classes.save(tmp_path / "classes")
    with pytest.raises(rd.ModelFileError, match="Open it with load_model"):
        rd.load_classes(tmp_path / "model")
    with pytest.raises(rd.ModelFileError, match="Open it with load_classes"):
        rd.load_model(tmp_path / "classes")
    with np.load(tmp_path / "classes") as parts:
        for name in ("state_items", "state_gap_root", "state_item_places", "grouping_memberships"):
            np.savez(tmp_path / "cut.npz", **dict(parts) | {name: parts[name][:1]})
            with pytest.raises(rd.ModelFileError, match="damaged"):
                rd.load_classes(tmp_path / "cut.npz")
    with pytest.raises(rd.DataError, match="log without ratings"):
        classes.assign(choices[1])
    with pytest.raises(rd.DataError, match="No item"), pytest.warns(rd.DataWarning):
        choices[0].assign(ratings)


def test_the_commands_redraw_and_place(case, tmp_path, monkeypatch, capsys):
    classes, data = case
    monkeypatch.chdir(tmp_path)
    classes.save("saved.npz")
    if isinstance(data, pd.DataFrame):
        data.to_csv("new.csv", index=False)
    else:
        rd.write_ratings(data, "new.csv")
    for line, code in {
        "classes saved.npz --title Again --items 5 --out c": 0,
        "assign c new.csv --out placed.csv": 0,
        "classes c/classes.npz --classes 2": 1,
    }.items():
        with pytest.raises(SystemExit, match=f"^{code}$"):
            main(line.split())
    assert "found already" in capsys.readouterr().err
    assert "<h1>Again</h1>" in Path("c/report.html").read_text()
    assigned = pd.read_csv("placed.csv", index_col="user")["class"]
    assert (assigned == classes.labels[assigned.index]).mean() > 0.98

"""Classes that the caller brings, their names, and the facts that describe them."""

import re

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.category_order import infer_order
from recsys_dpmcpm.classes.plotting.strips import user_strips
from recsys_dpmcpm.classes.result import get_method


@pytest.mark.parametrize("case", ["tastes", "choices", "answers"])
def test_given_labels_are_described_saved_and_never_called_held_out(case, request, tmp_path):
    classes, data, *_ = request.getfixturevalue(case)
    labelled = rd.find_classes(data, by=classes.by, labels=classes.labels[::-1])
    assert labelled.labels.equals(classes.labels) and np.isnan(labelled.explained)
    assert labelled.profiles["n"].equals(classes.profiles["n"])
    assert np.corrcoef(labelled.profiles["strength"], classes.profiles["strength"])[0, 1] > 0.95
    rd.write_classes(labelled, tmp_path, n_items=6)
    loaded = rd.load_classes(tmp_path / "classes.npz")
    assert loaded.notes == labelled.notes and loaded.summary().equals(labelled.summary())
    assert (loaded.assign(data).idxmax(axis=1) == classes.labels).mean() > 0.95
    for name in ("heatmap.svg", "report.html"):
        text = re.sub(r"base64,[^\"]*", "", (tmp_path / name).read_text())
        assert "overstated" in text and not re.search("held.out|confirm", text)


def test_labels_that_mean_nothing_show_nothing(tastes):
    labels = np.random.default_rng(0).integers(4, size=300)
    summary = rd.find_classes(tastes[1], labels=labels).summary()
    assert set(summary[["likes", "dislikes"]].stack()) == {""}
    assert summary["name"].tolist() == ["0", "1", "2", "3"]


def test_each_form_of_labels_reaches_the_right_users(tastes):
    _, ratings, truth, _ = tastes
    regions = pd.Series(np.array(["north", "south", "west"])[truth], ratings.users)
    table = ratings.to_matrix().rename_axis("user").reset_index().sample(frac=1, random_state=0)
    table = table.assign(region=regions[table["user"]].to_numpy()).reset_index(drop=True)
    for data, options in (
        (ratings, {"labels": regions.to_dict()}),
        (ratings, {"labels": regions.tolist()}),
        (ratings, {"labels": "region", "users": regions.to_frame("region")}),
        (table, {"labels": table["region"], "leave_out": "region"}),
        (table, {"labels": table["region"].to_numpy(), "leave_out": "region"}),
    ):
        classes = rd.find_classes(data, **options)
        assert classes.labels.map(classes.names).to_dict() == regions.to_dict()
        assert classes.summary()["size"].is_monotonic_decreasing
    with pytest.warns(rd.DataWarning, match="7 of 300 users have no label"):
        assert rd.find_classes(ratings, labels=regions[7:]).names[4] == "(no label)"
    for cause, options in {
        "one label for each of the 300": {"labels": [1, 2]},
        "counts 0, 1, 2": {"labels": pd.Series(truth)},
        "match no user": {"labels": {"zed": 1}},
        "has two labels": {"labels": pd.concat([regions, regions[:1]])},
        "300 classes": {"labels": range(300)},
        "n_classes is 2": {"labels": regions, "n_classes": 2},
        "no column of the facts": {"labels": "region"},
    }.items():
        with pytest.raises(rd.InputError, match=cause):
            rd.find_classes(ratings, **options)


def test_names_reach_every_output(answers, tmp_path):
    classes = answers[0]
    named = classes.rename({1: "Keen"}).rename({"Keen": "Art house", 3: "Others"})
    assert named.labels.equals(classes.labels) and classes.names.tolist() == ["1", "2", "3"]
    rd.write_classes(named, tmp_path)
    assert rd.load_classes(tmp_path / "classes.npz").names.tolist() == ["Art house", "2", "Others"]
    for name in (
        "users.csv",
        "classes.csv",
        "profiles.csv",
        "heatmap.svg",
        "profiles.svg",
        "report.html",
    ):
        assert "Art house" in (tmp_path / name).read_text(), name
    for cause, names in {
        "no class 4": {4: "a"},
        "Two classes": {2: "Others"},
        "some text": {1: " "},
    }.items():
        with pytest.raises(rd.InputError, match=cause):
            named.rename(names)


@pytest.mark.parametrize(
    "bands",
    [
        ["Under 18", "18-24", "25 to 34", "65+"],
        ["<5", "5-9", "10-19", "20", "over 20"],
        ["less than $9,999", "$10,000-$24,999", "25-50k", "$100k or more"],
        ["(-5, 0]", "(0, 5]", "(5, 10]", "(10, 20]"],
        ["low", "medium", "high"],
    ],
)
def test_bands_are_put_in_their_order(bands):
    assert infer_order(sorted(bands)) == infer_order(bands[::-1]) == bands
    assert infer_order(["B12", "A7", "north"]) == infer_order(["B12", "A7"]) == []


def test_facts_before_and_after_saving(tastes, tmp_path):
    _, ratings, truth, _ = tastes
    rng, sizes = np.random.default_rng(0), ["S", "M", "L"]
    columns = {
        "age": rng.choice(["65+", "18-24", "Under 18"], 300, p=[0.6, 0.3, 0.1]),
        "size": pd.Categorical(rng.choice(sizes, 300, p=[0.1, 0.3, 0.6]), sizes, ordered=True),
        "plan": truth + 1,
        "sex": np.where(np.arange(300) < 60, "F", np.where(np.arange(300) < 99, "unknown", None)),
        "shop": pd.Categorical(rng.choice([101, 205, 330], 300)),
    }
    classes = rd.find_classes(ratings, labels=truth, users=pd.DataFrame(columns, ratings.users))
    classes.save(tmp_path / "saved.npz")
    for copy in (classes, rd.load_classes(tmp_path / "saved.npz")):
        assert "median" not in str(list(copy.summary())) and "shop: 205" in copy.summary()
        strips = user_strips(get_method(copy).stats, copy.facts)
        assert [[entry.text for entry in strip.legend] for strip in strips] == [
            ["Under 18", "18-24", "65+"],
            sizes,
            ["1", "2", "3"],
            ["F", "(of the 20% known)"],
        ]
        assert [[segment.share for segment in segments] for segments in strips[3].by_class] == [
            [1]
        ] * 3

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from recsys_dpmcpm.io.reading.metadata import read_features
from recsys_dpmcpm.paper.heatmap import make_figure_model, plot_masked_heatmap
from tests.planted import planted_answers, planted_tastes


def test_a_matrix_with_a_column_left_out_and_facts(run):
    ratings, truth, _ = planted_tastes([1, 1], n_users=40, n_items=12, density=0.9)
    ratings.to_matrix().assign(town="Ayr").to_csv("wide.csv")
    pd.DataFrame({"age": 30 + truth, "User ID": ratings.users})[:39].to_csv(
        "people.csv", index=False
    )
    options = ["--leave-out", "town", "--users", "people.csv", "--size", "10x6", "--out", "c"]
    shown = run("classes", "wide.csv", *options)
    assert "1 of 40 users have no row" in shown.err and "2 classes explain" in shown.out
    users = pd.read_csv("c/users.csv")
    assert adjusted_rand_score(truth, users["class"]) == 1 and users["age"].count() == 39
    expected = {"classes.csv", "profiles.csv", "heatmap.png", "heatmap.pdf", "report.html"}
    assert expected <= {path.name for path in Path("c").iterdir()}
    assert (
        "is an input" in run("classes", "wide.csv", *options, "--users", "c/users.csv", code=1).err
    )


def test_own_labels_names_and_the_maps_options(run):
    ratings, truth, _ = planted_tastes([1, 1], n_users=40, n_items=12, density=0.9)
    rd.write_ratings(ratings, "in.csv")
    regions = pd.DataFrame({"user": ratings.users, "region": np.array(["north", "south"])[truth]})
    regions.to_csv("regions.csv", index=False)
    pd.DataFrame({"item": ratings.items, "genres": "Comedy|War"}).to_csv("films.csv", index=False)
    style = ["--items", "m3,m1", "--item-facts", "films.csv", "--cmap", "PiYG", "--vmax", 2]
    shown = run(
        "classes",
        "in.csv",
        "--labels",
        "regions.csv",
        "--rename",
        "north=Hills",
        *style,
        "--out",
        "c",
    )
    assert "overstated" in shown.out and "held" not in shown.out
    assert pd.read_csv("c/users.csv")["name"].tolist() == [["Hills", "south"][k] for k in truth]
    rows = pd.read_csv("c/profiles.csv").dropna(subset="order").sort_values("order")
    assert rows["item"].unique().tolist() == ["m3", "m1"]
    assert all(f">{words}<" in Path("c/heatmap.svg").read_text() for words in ("Comedy", "+2"))
    assert "Hills" in run("assign", "c", "in.csv").out

    Path("rows.txt").write_text("m5\nm6\nm7\n")
    by_column = ["--users", "regions.csv", "--labels", "region", "--items", "rows.txt"]
    run("classes", "in.csv", *by_column, "--dendrogram", "--parts", "labels", "--out", "d")
    drawn = Path("d/heatmap.svg").read_text()
    assert "south" in drawn and ">Movie 7 (1999)<" in drawn and "given classes" not in drawn
    assert "found already" in run("classes", "c", "--labels", "regions.csv", code=1).err
    assert "1=Art house" in run("classes", "c", "--rename", "Hills", code=1).err


def test_words_need_by_answers(run):
    frame, truth = planted_answers()
    frame.to_csv("survey.csv", index=False, sep=";")
    assert "--by answers" in run("classes", "survey.csv", code=1).err
    run("classes", "survey.csv", "--by", "answers", "--out", "c")
    users = pd.read_csv("c/users.csv")
    assert users["user"].tolist() == frame["Respondent ID"].tolist()
    assert adjusted_rand_score(truth, users["class"]) > 0.95


def test_the_users_files_are_not_replaced(run):
    Path("users.csv").write_text("mine")
    assert "would overwrite" in run("classes", "synthetic", "--out", ".", code=1).err
    assert Path("users.csv").read_text() == "mine"


def test_house_votes_split_by_party(run, real_data):
    path = real_data("house-votes-84") / "house-votes-84.data"
    run("classes", path, "--by", "answers", "--leave-out", 1, "--classes", 2, "--out", "c")
    parties = pd.read_csv(path, header=None)[0]
    assert adjusted_rand_score(parties, pd.read_csv("c/users.csv")["class"]) > 0.5


def test_movielens_users(real_data):
    facts = read_features(real_data("ml-100k") / "u.user", "user")
    assert facts.loc[1].tolist() == [24, "M", "technician", "85711"]


def test_the_papers_heatmap_draws_the_most_generous_class_on_top(planted, run):
    figure, shown = plot_masked_heatmap(make_figure_model(planted, 0, {}), planted, "raw", 0.2, 0)
    names = [label.get_text() for label in figure.axes[2].get_yticklabels()]
    drawn = [int(re.match(r"class (\d)", name)[1]) - 1 for name in names]
    assert sorted(drawn) == [0, 1, 2] and (np.diff(shown.weights) <= 0).all()
    assert (np.diff(shown.means.mean(axis=1)[drawn]) < 0).all()
    assert "classes" in run("heatmap", "--help").out


def test_the_heatmap_command_takes_the_figures_options(planted, run):
    rd.write_ratings(planted, "in.csv")
    style = ["--size", "3.4x4", "--items", "m9,m2", "--cmap", "Greys", "--parts", "labels"]
    run("heatmap", "in.csv", "--param", "burn_in=20", *style, "--out", "a.svg")
    drawn = Path("a.svg").read_text()
    assert 'width="244.8pt"' in drawn and "Movie 9" in drawn
    assert "Movie 3" not in drawn and "hidden" not in drawn


def test_the_papers_heatmap_warns_when_chains_disagree():
    noise = rd.Ratings.from_matrix(np.random.default_rng(0).integers(2, size=(200, 6)))
    unsettled = make_figure_model(noise, 0, {"burn_in": 0, "thin": 1})
    with pytest.warns(rd.ConvergenceWarning, match="chains disagree"):
        plot_masked_heatmap(unsettled, noise, "raw", 0, 0)

"""The map as someone's own figure: its size, its parts, its rows and its files."""

import io
from copy import copy
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import recsys_dpmcpm as rd
from experiments.gallery import pictures
from tests.plots.measuring import drawn_texts, faults

COLUMN, SLIDE = (3.4, 4), (13.33, 7.5)
NAMES = {1: "People who come for the long films & stay $5", 2: "Art house"}


def words(figure):
    return [text.get_text() for text in drawn_texts(figure)]


def genres(classes):
    items = classes.profiles["item"].unique()
    columns = {
        "genres": ["War|Comedy", "Comedy", None],
        "kind": ["long", "short"],
        "year": [1950, 1999, 1980],
    }
    return pd.DataFrame(
        {name: np.resize(np.array(values), len(items)) for name, values in columns.items()}, items
    )


@pytest.fixture(scope="module")
def wordy(answers):
    """A survey of long questions, each with its own long answers, in twelve classes."""
    frame = (
        answers[1]
        .set_index("Respondent ID")
        .apply(lambda values: f"On {values.name} I say " + values)
    )
    frame = frame.add_prefix("How satisfied are you, all things considered, with ")
    return [rd.find_classes(frame, by="answers", labels=np.arange(150) % 12)]


@pytest.mark.parametrize("size", [None, COLUMN, (7, 3.5), SLIDE])
@pytest.mark.parametrize("case", ["tastes", "choices", "answers", "wordy"])
def test_no_text_is_small_overlaps_or_touches_the_edge(case, size, request):
    classes = request.getfixturevalue(case)[0].rename(NAMES)
    figure = rd.plot_classes(classes, size=size, title="Costs $5 and $6 " * 9)
    assert not faults(figure) and (size is None or tuple(figure.get_size_inches()) == size)
    assert any("Art house" in text for text in words(figure))
    if size == COLUMN:
        assert not faults(rd.plot_classes(classes, size=size, kind="profiles"))
        assert not faults(
            rd.plot_classes(
                classes, size=size, dendrogram=True, item_facts=genres(classes)[["kind"]]
            )
        )


def test_the_measuring_notices_each_fault():
    figure = Figure((2, 2))
    for x, y, size in ((0.5, 0.5, 9), (0.52, 0.5, 9), (0, 0.8, 9), (0.5, 0.2, 5)):
        figure.text(x, y, "word", size=size)
    assert [fault[0] for fault in faults(figure)] == ["small", "edge", "overlap"]


def test_what_was_asked_for_never_gives_way_in_silence(tastes, tmp_path):
    classes, ratings, *_ = tastes
    with pytest.warns(UserWarning, match=r"no room for: \d+ of the 60 rows"):
        figure = rd.plot_classes(classes, size=COLUMN, items=ratings.items)
    assert not faults(figure)
    with pytest.warns(UserWarning, match="no room for: effects"):
        rd.plot_classes(classes, size=(1.2, 4), parts=["effects"])
    rd.write_classes(classes, tmp_path, size=COLUMN)
    rows = pd.read_csv(tmp_path / "profiles.csv").dropna(subset="order").sort_values("order")
    drawn = rows["item"].unique().tolist()
    assert 10 < len(drawn) < 40 and drawn == classes.drawn_order(len(drawn))[1].tolist()


def test_each_part_is_drawn_only_if_named(tastes):
    marks = {"heading": "300 users in", "facts": "median", "effects": "Numbers:"}
    marks |= {"labels": "Class 1:", "footnote": "A column is"}
    for part in marks:
        figure = rd.plot_classes(tastes[0], parts=[part], n_items=6)
        texts_drawn = " ".join(text.get_text() for text in figure.axes[0].texts)
        assert [name for name, mark in marks.items() if mark in texts_drawn] == [part]


def test_rows_by_id_or_title_with_their_facts(tastes):
    classes = tastes[0]
    figure = rd.plot_classes(classes, items=["m31", "Movie 30", "m33"], item_facts=genres(classes))
    texts_drawn = words(figure)
    assert [text for text in texts_drawn if text.startswith("Movie")] == [
        f"Movie {n} (1999)" for n in (31, 30, 33)
    ]
    assert {"War", "Comedy", "kind", "long", "short"} <= set(texts_drawn)
    facts = genres(classes).loc[["m31", "m30", "m33"], "genres"]
    x = next(text for text in figure.axes[0].texts if text.get_text() == "War").get_position()[0]
    boxes = [box for box in figure.axes[0].patches if abs(box.get_center()[0] - x) < 1e-6]
    is_dark = [sum(box.get_facecolor()[:3]) < 2 for box in boxes]
    assert is_dark == facts.str.contains("War", na=False).tolist()


def test_the_dendrogram_puts_like_rows_together(choices):
    classes = choices[0]
    items = classes.drawn_order(12)[1].sort_values()
    order = classes.drawn_order(items=items, dendrogram=True)[1]
    assert np.count_nonzero(np.diff(order % 3)) == 2  # an item's planted class is its id modulo 3
    axes = rd.plot_classes(classes, items=items, dendrogram=True, parts=[]).axes[0]
    assert [text.get_text() for text in axes.texts if text.get_ha() == "right"][1:13] == [
        *map(str, order)
    ]
    assert len(axes.lines) == 11


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_subfigure_with_matplotlibs_settings_heeded_and_left_alone(tastes, layout):
    with matplotlib.rc_context({"font.family": "serif", "font.size": 14, "text.color": "navy"}):
        before, figure = copy(dict(matplotlib.rcParams)), Figure((10, 5), layout=layout)
        left, right = figure.subfigures(1, 2, width_ratios=[3, 2])
        right.subplots().plot([1, 2])
        assert rd.plot_classes(tastes[0], figure=left) is figure and not faults(figure, left)
        assert dict(matplotlib.rcParams) == before and tuple(figure.get_size_inches()) == (10, 5)
    name = next(text for text in left.axes[0].texts if text.get_text() == "class")
    assert name.get_fontfamily() == ["serif"] and to_hex(name.get_color()) == to_hex("navy")
    assert name.get_fontsize() > 8 and len(right.axes) == 1


def test_text_stays_editable_in_svg_and_pdf(tastes):
    figure = rd.plot_classes(tastes[0], title="Costs $5 and $6", n_items=6)
    figure.savefig(svg := io.BytesIO(), format="svg")
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    texts = ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
    assert "Costs $5 and $6" in [text.text for text in texts]
    assert b"/Type3" not in pdf.getvalue() and b"/FontFile2" in pdf.getvalue()
    assert matplotlib.rcParams["svg.fonttype"] == "path"


def test_a_gap_is_told_from_the_middle_of_any_palette(tastes):
    cmap = rd.plot_classes(tastes[0], cmap="coolwarm", n_items=3).axes[0].images[0].cmap
    assert np.abs(cmap.get_bad() - cmap(0.5)).max() > 0.1


def test_mistakes(tastes, answers, choices):
    for cause, (classes, options) in {
        "Did you mean 'PiYG'": (tastes, {"cmap": "piyg"}),
        "above 0": (tastes, {"vmax": 0}),
        "at most 1": (choices, {"vmax": 2}),
        "takes no vmax": (answers, {"vmax": 2}),
        "Did you mean 'effects'": (tastes, {"parts": ["effect"]}),
        "'zz' is not an id or a title": (tastes, {"items": ["m1", "zz"]}),
        "not in the data: 999": (choices, {"items": [999]}),
        "twice": (tastes, {"items": ["m30", "Movie 30"]}),
        "items or n_items": (tastes, {"items": ["m1"], "n_items": 5}),
        "size or figure": (tastes, {"size": COLUMN, "figure": Figure()}),
        "subfigures": (tastes, {"figure": Figure().subplots()}),
        "matches no item": (tastes, {"item_facts": pd.DataFrame({"a": [1]}, ["zz"])}),
        "is for the map": (tastes, {"kind": "profiles", "dendrogram": True}),
    }.items():
        with pytest.raises(rd.InputError, match=cause):
            rd.plot_classes(classes[0], **options)


def test_the_gallerys_code_runs_on_real_data(real_data):
    real_data("ml-100k")
    real_data("online-retail")
    figures = dict(pictures())
    assert len(figures) == 3 and not any(map(faults, figures.values()))

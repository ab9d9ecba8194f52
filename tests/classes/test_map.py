import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes import cells
from recsys_dpmcpm.classes.colours import MISSING_COLOUR, QUALITATIVE_COLOURS, answer_colours
from recsys_dpmcpm.classes.input_data import as_answers
from recsys_dpmcpm.classes.residuals import fit_biases
from recsys_dpmcpm.plots.fonts import add_fallback_fonts
from recsys_dpmcpm.plots.shortening import shorten_titles


def drawn(figure):
    return np.hstack([np.ma.filled(image.get_array(), np.nan) for image in figure.axes[0].images])


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_cells_are_the_ratings_or_residuals_in_the_order_handed_back(tastes, monkeypatch):
    classes, ratings, *_ = tastes
    monkeypatch.setattr(cells, "_MAX_BANDS", 300)
    users, items = classes.drawn_order(12)
    observed = ratings.to_matrix().loc[users, items].T
    np.testing.assert_array_equal(drawn(rd.plot_classes(classes, n_items=12, raw=True)), observed)
    biases = fit_biases(ratings)
    expected = np.add.outer(
        biases.items[ratings.items.get_indexer(items)],
        biases.users[ratings.users.get_indexer(users)],
    )
    np.testing.assert_allclose(drawn(rd.plot_classes(classes, n_items=12)), observed - expected)
    assert classes.labels[users].is_monotonic_increasing
    np.testing.assert_allclose(classes.cells(items).loc[users].T, observed - expected)
    np.testing.assert_allclose(classes.cells(items, raw=True).loc[users].T, observed)
    assert classes.cells().columns.tolist() == classes.drawn_order()[1].tolist()


def test_bands_show_each_class_liking_its_own_block(tastes):
    classes = tastes[0]
    figure = rd.plot_classes(classes, n_items=12)
    means = np.array([image.get_array().mean(axis=1) for image in figure.axes[0].images])
    # Two classes may like one item. It then belongs to the one with the stronger evidence.
    strength = classes.profiles.pivot(index="class", columns="item", values="strength")
    blocks = strength[classes.drawn_order(12)[1]].to_numpy().argmax(axis=0)
    assert (np.diff(blocks) >= 0).all() and set(blocks) == {0, 1, 2}
    assert drawn(figure).shape[1] < 100 and (means[blocks, range(12)] > 0.3).all()
    assert any(text.startswith("Class 1: ") and "users (" in text for text in texts(figure))


def test_answers_get_distinct_colours_and_missing_values_their_own(answers):
    classes, frame, _ = answers
    users, items = classes.drawn_order()
    observed = frame.set_index("Respondent ID").loc[users, items].T.fillna("gap")
    colours = dict(zip(["maybe", "no", "yes"], QUALITATIVE_COLOURS, strict=False)) | {
        "gap": MISSING_COLOUR
    }
    expected = [[to_rgba(colours[cell]) for cell in row] for row in observed.to_numpy()]
    np.testing.assert_allclose(drawn(rd.plot_classes(classes)), expected)
    assert (
        classes.cells(items).loc[users].T.fillna("gap").to_numpy().tolist()
        == observed.to_numpy().tolist()
    )


def test_questions_with_their_own_answers_get_their_own_keys(answers):
    frame = answers[1].set_index("Respondent ID")
    prefixed = frame.apply(lambda column: column.name + column)
    assert {"Q0yes", "Q8no"} <= set(texts(rd.plot_classes(rd.find_classes(prefixed, by="answers"))))


def test_the_folder(tastes, tmp_path):
    classes = tastes[0]
    rd.write_classes(classes, tmp_path, n_items=9)
    users, profiles = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("users", "profiles"))
    assert list(users)[:3] == ["user", "class", "probability"] and "class (fact)" in users
    assert users["class"].tolist() == classes.labels.tolist()
    assert users.sort_values("order")["user"].tolist() == classes.drawn_order(9)[0].tolist()
    rows = profiles.dropna(subset="order").sort_values("order")["item"].unique()
    assert rows.tolist() == classes.drawn_order(9)[1].tolist()
    (tmp_path / "classes.json").unlink()
    with pytest.raises(rd.InputError, match="would overwrite"):
        rd.write_classes(classes, tmp_path)


def test_mistakes(tastes):
    for cause, options in {"width and a height": {"size": 5}, "n_items": {"n_items": 0}}.items():
        with pytest.raises(rd.InputError, match=cause):
            rd.plot_classes(tastes[0], **options)
    with pytest.raises(rd.InputError, match="what find_classes returns"):
        rd.plot_classes(tastes[1])


def test_confirmed_effects_stand_beside_the_cells(tastes, choices):
    for classes, column, form in ((tastes[0], "difference", "+.1f"), (choices[0], "lift", ".1f")):
        top = classes.profiles.loc[classes.profiles["strength"].idxmax(), column]
        assert format(top, form) in texts(rd.plot_classes(classes))


def test_a_logs_cells_are_shares_of_its_users(choices):
    classes, log, *_ = choices
    items, images = classes.drawn_order(6)[1], rd.plot_classes(classes, n_items=6).axes[0].images
    expected = log.to_matrix()[items].notna().groupby(classes.labels).mean()
    np.testing.assert_allclose([i.get_array().mean(axis=1) for i in images], expected, atol=0.02)
    np.testing.assert_allclose(classes.cells(items).groupby(classes.labels).mean(), expected)


def test_the_profile_plot_draws_each_whole_distribution_with_its_gaps(answers):
    classes = answers[0]
    figure = rd.plot_classes(classes, kind="profiles", parts=[])
    top = figure.axes[0].patches[3 : 3 + len(classes.profiles)]  # after the strip of classes
    widths = np.reshape([bar.get_width() for bar in top], (9, 3, 4))  # question, class, answer
    shares = classes.profiles["share"].to_numpy().reshape(3, 9, 4).transpose(1, 0, 2)
    np.testing.assert_allclose(widths / widths.sum(axis=2, keepdims=True), shares, atol=1e-9)
    assert [bar.get_facecolor() for bar in top[:4]] == [
        *map(to_rgba, [*QUALITATIVE_COLOURS[:3], MISSING_COLOUR])
    ]


def test_the_profile_plot_of_a_log_draws_the_lifts(choices):
    classes = choices[0]
    axes = rd.plot_classes(classes, kind="profiles", items=[4, 2]).axes[0]
    lifts = classes.profiles.pivot(index="class", columns="item", values="lift")[[4, 2]]
    np.testing.assert_allclose([line.get_xdata() for line in axes.lines], lifts)


def test_effects_are_coloured_on_the_cells_scale(tastes):
    classes = tastes[0]
    axes = rd.plot_classes(classes, cmap="PiYG", vmax=3, items=["m7"], parts=["effects"]).axes[0]
    image, fills = axes.images[0], [to_hex(box.get_facecolor()) for box in axes.patches]
    assert (image.cmap.name, image.get_clim()) == ("PiYG", (-3, 3))
    clear = classes.profiles.query("item == 'm7' and low * high > 0")["difference"]
    assert len(clear) and all(to_hex(image.to_rgba(effect)) in fills for effect in clear)


@pytest.mark.parametrize("scale", [0.01, 20])
def test_no_effect_reads_as_zero_on_any_scale(tastes, scale):
    ratings = replace(tastes[1], levels=tastes[1].levels * scale)
    figure = rd.plot_classes(rd.find_classes(ratings, labels=tastes[2]), parts=["effects"])
    numbers = [float(text) for text in texts(figure) if text[0] in "+-"]
    assert len(numbers) > 40 and 0 not in numbers


def test_known_orders_get_an_ordered_palette_and_each_question_its_key():
    likert = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
    frame = pd.DataFrame({"a": likert, "b": likert[1:] + likert[1:2]})
    shared = answer_colours(as_answers(frame, ()), np.arange(2), np.ones((2, 5))).shared_legend
    assert [name for name, _ in shared] == likert
    assert (np.diff([sum(to_rgba(colour)) for _, colour in shared[::2]]) < 0).all()
    frame["c"] = pd.Categorical(["S", "M", "L", "L", "S"], ["S", "M", "L"], ordered=True)
    keys = answer_colours(as_answers(frame, ()), np.arange(3), np.ones((3, 5))).row_legends
    assert [[name for name, _ in key] for key in keys] == [likert, likert[1:], ["S", "M", "L"]]


def test_shortened_titles_stay_recognisable_and_distinct():
    rings = [
        f"Lord of the Rings: The {part}, The (2001)"
        for part in ("Fellowship of the Ring", "Two Towers")
    ]
    assert shorten_titles(rings, 36, year=False) == [
        "Lord of the Rings: Fellowship…",
        "Lord of the Rings: Two Towers",
    ]
    questions = [
        f"How satisfied are you, all things considered, with the {what}?"
        for what in ("food", "staff")
    ]
    assert [title.split()[-1] for title in shorten_titles(questions, 36)] == ["food?", "staff?"]
    assert shorten_titles(["千と千尋の神隠し" * 5], 21) == ["千と千尋の神隠し千と…"]


@pytest.mark.parametrize("letter", ["\u2312", "\U0010fffd"])
def test_a_letter_comes_from_another_font_or_the_warning_says_what_to_install(letter, monkeypatch):
    """matplotlib's own monospaced font has the first, which its usual font lacks."""
    other = font_manager.findfont("DejaVu Sans Mono")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [other])
    figure = Figure()
    text = figure.text(0, 0, letter)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        add_fallback_fonts(figure)
    is_found = letter == "\u2312"
    assert ("DejaVu Sans Mono" in text.get_fontfamily()) == is_found
    assert ["fonts-noto-cjk" in str(warning.message) for warning in caught] == [True] * (
        not is_found
    )


def test_a_long_key_of_a_fact_stays_inside_the_figure(choices):
    log = choices[1]
    jobs = [f"a worker in trade number {number}"[::-1] for number in np.arange(log.n_users) % 6]
    figure = rd.plot_classes(rd.find_classes(log, 3, users=pd.DataFrame({"job": jobs}, log.users)))
    figure.draw_without_rendering()
    key = [text for text in figure.axes[0].texts if "rebmun" in text.get_text()]
    assert key and max(text.get_window_extent().x1 for text in key) < figure.bbox.x1

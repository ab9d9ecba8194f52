import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import recsys_dpmcpm as rd
from recsys_dpmcpm.plots.report import Report, Section
from recsys_dpmcpm.plots.style import MISSING_COLOUR, level_colours, save_figure, short_title
from recsys_dpmcpm.plots.tables import Table
from tests.plots.measuring import faults

QUICK = {"n_chains": 1, "burn_in": 20, "n_draws": 2, "random_state": 0}


def images(figure):
    return [axes.images[0].get_array().filled(np.nan) for axes in figure.axes]


def test_three_panels_in_class_order(planted):
    train, _ = rd.mask(planted, random_state=0)
    figure = rd.plot_heatmap(rd.DPMCPM(random_state=0).fit(train), train, truth=planted)
    unordered, ordered, truth = images(figure)
    np.testing.assert_array_equal(unordered + 1, train.to_matrix())
    assert (ordered == truth).sum() == len(train) and np.isfinite(truth).sum() == len(planted)
    assert (truth[1:] == truth[:-1]).mean() > 1.5 * (planted.to_matrix().diff() == 0).mean().mean()
    titles = [label.get_text() for label in figure.axes[2].get_xticklabels()]
    counts = planted.to_matrix().rename(columns=planted.titles).count()
    assert counts[titles].tolist() == np.isfinite(truth).sum(axis=0).tolist()
    assert (
        sum(int(label.get_text().split()[-1]) for label in figure.axes[2].get_yticklabels()) == 150
    )
    assert [text.get_text() for text in figure.legends[0].texts] == [*"12345", "missing"]
    assert figure.get_figwidth() > 3 * 2.5  # inches, which a panel's titles need


@pytest.mark.parametrize("size", [None, (3.4, 4), (7, 3), (13.33, 7.5)])
def test_the_heatmaps_text_is_legible_at_any_size(planted, size):
    titles = {item: f"A rather long title of a film, part {item} (1999)" for item in planted.items}
    ratings = replace(planted, titles=titles)
    figure = rd.plot_heatmap(rd.DPMCPM(**QUICK).fit(ratings), truth=ratings, size=size)
    assert not faults(figure) and (size is None or tuple(figure.get_size_inches()) == size)


def test_the_heatmaps_options(planted):
    model, figure = rd.DPMCPM(**QUICK).fit(planted), Figure((8, 4))
    panel = figure.subfigures(1, 2)[1]
    options = {"cmap": "Greys", "vmax": 4, "items": ["m9", "Movie 2"], "parts": []}
    assert rd.plot_heatmap(model, figure=panel, **options) is figure and not faults(figure, panel)
    axes = panel.axes[1]
    assert [name.get_text() for name in axes.get_xticklabels()] == [
        "Movie 9 (1999)",
        "Movie 2 (1999)",
    ]
    np.testing.assert_allclose(
        np.nanmean(images(panel)[1], axis=0) + 1, planted.to_matrix()[["m9", "m2"]].mean()
    )
    assert (axes.images[0].cmap.name, axes.images[0].get_clim()) == ("Greys", (0, 3))
    assert not panel.texts and not axes.get_yticklabels()


def test_missing_cells_do_not_bleed_when_rows_outnumber_pixels():
    ratings = rd.Ratings.from_matrix(np.random.default_rng(0).choice([0, 1, np.nan], (1900, 6)))
    figure = rd.plot_heatmap(rd.DPMCPM(**QUICK).fit(ratings))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    left, bottom, right, top = figure.axes[0].bbox.extents.astype(int)
    pixels = np.asarray(canvas.buffer_rgba())[::-1][bottom + 3 : top - 3, left + 3 : right - 3, :3]
    palette = [to_rgb(MISSING_COLOUR), *level_colours(2)([0.0, 1.0])[:, :3]]
    colours = np.unique(pixels.reshape(-1, 3), axis=0)
    np.testing.assert_allclose(colours, np.unique(np.array(palette) * 255, axis=0), atol=1)


def test_a_hundred_thousand_users_are_averaged_in_bands():
    ratings = rd.Ratings.from_matrix(np.tile([[1, 1, 5], [5, 5, 1]], (50_000, 1)))
    figure = rd.plot_heatmap(rd.DPMCPM(**QUICK).fit(ratings))
    unordered, ordered = images(figure)
    assert (
        unordered.shape == (2000, 3) and (unordered == 0.5).all() and set(ordered.ravel()) == {0, 1}
    )
    assert "50 users" in figure.axes[0].get_ylabel()


@pytest.mark.parametrize("matrix", [[[3]], [[2, 2, 2]] * 4, [[1, 1, 1, np.nan], [1, 2, 3, np.nan]]])
def test_degenerate_heatmaps(matrix, tmp_path):
    figure = rd.plot_heatmap(rd.DPMCPM(**QUICK).fit(rd.Ratings.from_matrix(matrix)))
    save_figure(figure, tmp_path / "a.png", dpi=40)
    assert images(figure)[1].shape == np.shape(matrix)


def test_truth_on_another_scale_is_refused(planted):
    with pytest.raises(rd.InputError, match="Discretize both"):
        rd.plot_heatmap(rd.DPMCPM(**QUICK).fit(rd.binarize(planted)), truth=planted)


def test_dollars_in_titles_are_not_formulas(planted):
    nasty = r"$\oops{ and $5"
    ratings = replace(planted, name=nasty, titles=dict.fromkeys(planted.items, nasty))
    model = rd.DPMCPM(**QUICK).fit(ratings)
    pictures = rd.plot_heatmap(model), rd.plot_profiles(model), rd.plot_traces(model)
    for figure in (*pictures, rd.plot_associations(rd.associations(model))):
        figure.savefig(svg := io.StringIO(), format="svg")
        assert "oops" in svg.getvalue()


def test_short_titles():
    assert short_title("Usual Suspects, The (1995)") == "The Usual Suspects (1995)"
    assert short_title("Seven (a.k.a. Se7en) (1995)") == "Seven (1995)"
    assert short_title("Star Wars: Episode V - The Empire Strikes Back (1980)").endswith("V (1980)")


def test_names_stay_text_in_every_output(tmp_path):
    nasty = "=<script>|_50% $x$ \\b"
    table = Table("t", nasty, pd.DataFrame({"movie": [nasty]}))
    Report(nasty, [], [Section("s", tables=[table])], {"name": nasty}).write(tmp_path)
    page, csv, markdown, latex = (
        (tmp_path / name).read_text()
        for name in ("report.html", "tables/t.csv", "tables/t.md", "tables/t.tex")
    )
    assert "<script>" not in page and "=&lt;script&gt;" in page
    assert csv == f"movie\n'{nasty}\n"
    assert r"| =\<script\>\|\_50% \$x\$ \\b |" in markdown
    assert r"\textbar{}\_50\% \$x\$ \textbackslash{}b" in latex

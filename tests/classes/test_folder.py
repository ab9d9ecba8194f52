"""Writing classes again overwrites and deletes only the files that we wrote."""

import base64
import json
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.plotting.manifest import ALL_FILES, check_folder, replaceable_files
from recsys_dpmcpm.plots.style import save_figure

RELEASED = Path(__file__).parents[1] / "released" / "files"
OLD_FOLDERS = {
    1: RELEASED / "ddaff4a" / "classes-folder",
    2: RELEASED / "efd8435" / "classes" / "folder",
    3: RELEASED / "48b91ae" / "classes-folder",
}
PICTURES = {name for name in ALL_FILES if name.endswith((".png", ".pdf", ".svg"))}
PROFILE_PLOT = {"profiles.png", "profiles.pdf", "profiles.svg"}
MAP = {"heatmap.png", "heatmap.pdf", "heatmap.svg"}


def write(name, folder):
    classes = rd.load_classes(RELEASED / "48b91ae" / "classes" / f"{name}.npz")
    rd.write_classes(classes, folder, n_items=2, size=(3, 3))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def old_folder(version, tmp_path, **settings):
    folder = shutil.copytree(OLD_FOLDERS[version], tmp_path / "old")
    manifest = json.loads((folder / "classes.json").read_text())
    (folder / "classes.json").write_text(json.dumps(manifest | settings))
    return folder


@pytest.fixture(scope="module")
def written_survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    write("answers", folder)
    return folder


@pytest.fixture
def survey_folder(written_survey, tmp_path):
    return shutil.copytree(written_survey, tmp_path / "survey")


def test_the_users_files_under_our_names_survive(tmp_path):
    names = [*PROFILE_PLOT, "evidence.png"]
    for name in names:
        (tmp_path / name).write_text("mine")
    for _ in range(2):
        write("given-taste", tmp_path)
        assert [(tmp_path / name).read_text() for name in names] == ["mine"] * 4
    before = contents(tmp_path)
    for classes, name in (("taste", "evidence.png"), ("given-answers", "profiles.png")):
        with pytest.raises(rd.InputError, match=f"{name} that this would overwrite"):
            write(classes, tmp_path)
    assert contents(tmp_path) == before


def test_our_outdated_files_are_deleted_unless_they_were_edited(survey_folder):
    assert set(contents(survey_folder)) == set(ALL_FILES)
    (survey_folder / "profiles.pdf").write_text("mine")
    write("given-taste", survey_folder)
    assert PICTURES & set(contents(survey_folder)) == MAP | {"profiles.pdf"}
    assert (survey_folder / "profiles.pdf").read_text() == "mine"


@pytest.mark.parametrize("name", ALL_FILES)
def test_an_edited_file_is_not_overwritten(name, survey_folder):
    (survey_folder / name).write_text("mine")
    before = contents(survey_folder)
    with pytest.raises(rd.InputError, match=f"{name} that this would overwrite"):
        write("answers", survey_folder)
    assert contents(survey_folder) == before


def test_classes_that_were_saved_back_are_drawn_again(survey_folder, run):
    path = survey_folder / "classes.npz"
    rd.load_classes(path).rename({1: "Keen"}).save(path)
    run("classes", survey_folder, "--items", 2)
    assert "Keen" in (survey_folder / "classes.csv").read_text()


def test_a_killed_run_is_undone_before_the_files_are_compared(survey_folder):
    scratch = survey_folder / ".replacing.part"
    (scratch / "old").mkdir(parents=True)
    (scratch / "moves.json").write_text('{"classes.csv": true}')
    (survey_folder / "classes.csv").rename(scratch / "old" / "classes.csv")
    (survey_folder / "classes.csv").write_text("of the killed run")
    assert check_folder(survey_folder) == survey_folder


@pytest.mark.parametrize(
    ("version", "settings", "expected"),
    [
        (1, {"by": "answers"}, {"heatmap.png", "heatmap.pdf", "evidence.png"}),
        (2, {"by": "taste"}, {"heatmap.png", "heatmap.pdf", "evidence.png"}),
        (2, {"by": "answers"}, PICTURES - {"heatmap.svg", "profiles.svg"}),
        (3, {"by": "choices"}, MAP | {"evidence.png"}),
        (3, {"by": "taste", "labels": "given"}, MAP),
        (3, {"by": "answers"}, PICTURES),
    ],
)
def test_an_old_folders_settings_tell_which_pictures_are_ours(
    version, settings, expected, tmp_path
):
    folder = old_folder(version, tmp_path, **settings)
    tables = set(contents(folder))
    for name in PICTURES:
        save_figure(Figure((1, 1)), folder / name)
    image = base64.b64encode((folder / "heatmap.png").read_bytes()).decode()
    (folder / "report.html").write_text(f'<img src="data:image/png;base64,{image}">')
    assert set(replaceable_files(folder)) == tables | expected | {"report.html"}

    for name in PICTURES:  # as the user would save over them
        Figure((2, 1)).savefig(folder / name)
    assert set(replaceable_files(folder)) == tables | {"report.html"}


@pytest.mark.parametrize("version", OLD_FOLDERS)
def test_the_users_files_survive_in_an_old_folder(version, tmp_path):
    folder = old_folder(version, tmp_path)
    for name in PROFILE_PLOT:
        (folder / name).write_text("mine")
    write("choices", folder)
    assert {(folder / name).read_text() for name in PROFILE_PLOT} == {"mine"}
    assert json.loads((folder / "classes.json").read_text())["format_version"] == 4

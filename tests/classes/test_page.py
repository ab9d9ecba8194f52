"""report.html in a real browser."""

import json
import os
import re
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.residuals import fit_biases

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def visit(tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        stop = pytest.fail if os.environ.get("RECSYS_DPMCPM_REQUIRE_DATA") else pytest.skip
        stop("needs Chromium or Chrome on the PATH")
    with sync_playwright() as playwright:
        browser, errors = playwright.chromium.launch(executable_path=path, args=QUIET), []
        page = browser.new_page(viewport={"width": 1200, "height": 2400}, has_touch=True)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: errors.append(dialog.message) or dialog.dismiss())
        page.on("request", lambda sent: errors.append(sent.url) if _is_outside(sent.url) else None)

        def visit(classes, **options):
            rd.write_classes(classes, tmp_path, **options)
            page.goto((tmp_path / "report.html").as_uri())
            expect(page.locator("#view")).to_contain_text("Users 1 to")
            return page

        yield visit
        browser.close()
    assert not errors


def _is_outside(url):
    return not url.startswith(("data:", "blob:")) and not url.endswith("report.html")


def look_up(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")
    return page.locator("#found")


def last_column(page):
    """The right edge of the last class, whose dark strip is the last wide one."""
    pixels = page.evaluate("[...map.getContext('2d').getImageData(0, 1, map.width, 1).data]")
    strip = "".join("#" if alpha else " " for alpha in pixels[3::4])
    return list(re.finditer("#{50,}", strip))[-1].end() - 3


def point_at_last_user(page, row_height=16):
    """Returns the tooltip of the first row."""
    page.hover("#map", position={"x": last_column(page), "y": 26 + row_height / 2})
    return page.locator("#tip").text_content()


def test_hover_zoom_and_look_up_by_taste_with_hostile_titles(tastes, visit):
    classes, ratings, *_ = tastes
    page = visit(classes, title="<b>mine</b>")
    (*_, user), (item, *_) = classes.drawn_order()
    assert page.locator("h1").inner_text() == "<b>mine</b>"
    assert "users of class 3" in point_at_last_user(page)
    page.click("#zoom-in")
    expect(page.locator("#view")).to_contain_text("Users 76 to 225 of 300")
    expect(look_up(page, str(user))).to_contain_text(f"User {user}: class 3")
    tip = point_at_last_user(page)
    assert tip.startswith(f"{ratings.titles[item]}\nUser {user}: class 3")
    rows = ratings.to_frame().assign(left=fit_biases(ratings).residuals(ratings))
    rated = rows.query("user == @user").set_index("item")
    row = next(
        index for index, item_id in enumerate(classes.drawn_order()[1]) if item_id in rated.index
    )
    rating = rated.loc[classes.drawn_order()[1][row]]
    expected = f"Rated {rating['rating']:g}: {rating['left']:+.2f} from expected"
    assert expected in point_at_last_user(page, 16 + 32 * row)
    difference = classes.profiles.query("item == 'm12'")["difference"].iloc[1]
    expect(look_up(page, "movie 12")).to_contain_text(f"Class 2: {difference:+.2f} from expected")
    expect(page.locator("#found")).to_contain_text("<img src=x onerror=alert(1)>")
    expect(look_up(page, "<i>nobody")).to_contain_text('No user or item matches "<i>nobody"')
    page.click("#reset")
    expect(page.locator("#view")).to_contain_text("Users 1 to 300 of 300")
    assert page.locator("img").count() == 2


def test_hover_names_the_answer(answers, visit):
    classes, frame, _ = answers
    page, (users, items) = visit(classes), classes.drawn_order()
    answer = frame.set_index("Respondent ID").fillna("missing").loc[users[-1], items[0]]
    assert point_at_last_user(page).split("\n")[::2] == [items[0], answer]
    expect(look_up(page, "q4")).to_contain_text("most often")


def test_questions_with_the_same_answers_share_a_line_of_the_key(answers, visit):
    frame = answers[1].assign(party=["left", "right"] * 75)
    key = visit(rd.find_classes(frame, by="answers", labels=answers[2])).inner_text("#key")
    assert key.count("maybe") == 1 and "The other 9 questions" in key and "party:" in key


def test_the_page_of_a_log(choices, visit):
    titles = {
        item: f"Gift {item}: a set of six small heart-shaped wicker baskets, red"
        for item in range(150)
    }
    classes = rd.find_classes(replace(choices[1], titles=titles), 3).rename({3: "Florists"})
    page, (users, items) = visit(classes), classes.drawn_order()
    assert "chose it" in point_at_last_user(page)
    assert last_column(page) < page.locator("#map").bounding_box()["width"] - 60  # the effects
    expect(page.locator("#key")).to_contain_text("the share of the users who chose the item")
    expect(page.locator("#key")).to_contain_text("Numbers: times as likely")

    stale = page.inner_text("#tip")
    page.keyboard.down("Control")
    for _ in range(12):
        page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    expect(page.locator("#key")).to_contain_text("whether the user chose the item")
    assert "users of class 3 (Florists)" in stale and "\nUser " in page.inner_text("#tip")

    lift = classes.profiles.query("item == @items[0]")["lift"].iloc[0]
    shortened = json.loads(page.text_content("#map-data"))["names"][0]
    assert "…" in shortened
    for words in (shortened, f"item {items[0]}"):
        expect(look_up(page, words)).to_contain_text(f"Class 1: {lift:.1f} times as likely")
    expect(look_up(page, f"User {users[0]}")).to_contain_text(f"User {users[0]}: class 1")
    expect(look_up(page, "florists")).to_contain_text("Class 3 (Florists): ")
    expect(look_up(page, "wicker")).to_contain_text("150 match, of which the first 20 are shown")
    page.click("text=Show all 150")
    assert page.locator("#found button").count() == 150

    page.click("#reset")
    page.set_viewport_size({"width": 390, "height": 800})
    page.tap("#map", position={"x": 180, "y": 34})
    expect(page.locator("#tip")).to_be_visible()
    expect(page.locator("#tip")).to_contain_text(titles[items[0]])

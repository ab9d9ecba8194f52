"""Made-up ratings with a known structure."""

import warnings

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd


def planted_classes(sizes=(70, 50, 30), n_items=16, missing=0.2, seed=0):
    """Five-level ratings from well-separated classes, and each user's class."""
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    favourite = rng.integers(1, 6, (len(sizes), n_items))[classes]
    noise = rng.integers(1, 6, favourite.shape)
    matrix = np.where(rng.random(favourite.shape) < 0.8, favourite, noise).astype(float)
    matrix[rng.random(matrix.shape) < missing] = np.nan
    frame = pd.DataFrame(matrix, 100 + np.arange(len(classes)), [f"m{j}" for j in range(n_items)])
    titles = {item: f"Movie {item[1:]} (1999)" for item in frame.columns}
    return rd.Ratings.from_matrix(frame, levels=range(1, 6), titles=titles), classes


def triples(ratings):
    return sorted(ratings.to_frame()[["user", "item", "rating"]].itertuples(False, None))


def pairs(ratings):
    frame = ratings.to_frame()
    return frame["user"], frame["item"]


def planted_tastes(shares, n_users=300, n_items=60, density=0.25, seed=0, effect=1.0):
    """Stars under strong generosity, with each user's class. One share gives no classes."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(len(shares), n_users, p=np.divide(shares, np.sum(shares)))
    tastes = rng.choice([-effect, effect], (len(shares), n_items)) * (len(shares) > 1)
    scores = 3 + rng.normal(0, 0.9, (n_users, 1)) + rng.normal(0, 0.4, n_items) + tastes[classes]
    stars = np.clip(np.round(rng.normal(scores, 0.6)), 1, 5)
    stars[rng.random(stars.shape) > density] = np.nan
    frame = pd.DataFrame(stars, 100 + np.arange(n_users), [f"m{j}" for j in range(n_items)])
    titles = {item: f"Movie {item[1:]} (1999)" for item in frame.columns}
    return rd.Ratings.from_matrix(frame, titles=titles), classes, tastes


def planted_answers(n_users=150, seed=0):
    """A survey in words, with an id column and gaps, and each person's class of three."""
    rng = np.random.default_rng(seed)
    classes, words = rng.integers(3, size=n_users), np.array(["yes", "no", "maybe"], object)
    favourites = np.array([rng.permutation(3) for _ in range(9)]).T[classes]
    cells = words[
        np.where(
            rng.random(favourites.shape) < 0.8, favourites, rng.integers(3, size=favourites.shape)
        )
    ]
    cells[rng.random(cells.shape) < 0.1] = None
    frame = pd.DataFrame(cells, columns=[f"Q{number}" for number in range(9)])
    frame.insert(3, "Respondent ID", [f"r{number}" for number in range(n_users)])
    return frame, classes


def chosen_and_random(bias, seed=0, n_users=400, n_items=80):
    """Stars of items that were chosen the likelier the higher their rating, and the stars of all
    the other items, in a random order. With no `bias` the choice is at random too."""
    rng = np.random.default_rng(seed)
    scores = 2.6 + rng.normal(0, 0.5, (n_users, 1)) + rng.normal(0, 0.5, n_items)
    scores += rng.normal(0, 0.6, (n_users, 2)) @ rng.normal(0, 0.6, (2, n_items))
    everything = rd.Ratings.from_matrix(np.clip(np.round(rng.normal(scores, 0.8)), 1, 5))
    odds = np.exp(bias * everything.values)
    is_chosen = rng.random(len(everything)) < 0.1 * odds / odds.mean()
    return everything.take(is_chosen), everything.take(rng.permutation(np.flatnonzero(~is_chosen)))


def planted_latent_classes(seed, n_people=600, n_questions=10, shares=(0.5, 0.3, 0.2)):
    """Yes-or-no answers at 0.25 or 0.75, each person's class, and each class's chances of a yes."""
    rng = np.random.default_rng(seed)
    places = np.arange(n_questions)
    patterns = np.array([places < n_questions / 2, places % 2 == 1, places % 4 > 1])
    chances = 0.25 + 0.5 * patterns[: len(shares)]
    classes = rng.choice(len(shares), n_people, p=shares)
    said = rng.random((n_people, n_questions)) < chances[classes]
    return pd.DataFrame(np.where(said, "yes", "no")).add_prefix("Q"), classes, chances


def planted_choices(seed=0, n_users=400, n_items=150, pull=6.0):
    """A log in which each of three classes is drawn to a third of the items, and its classes."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(3, n_users, p=[0.5, 0.3, 0.2])
    chances = rng.uniform(0.01, 0.08, n_items) * pull ** (
        np.arange(n_items) % 3 == classes[:, None]
    )
    chosen = rd.Ratings.from_matrix((rng.random(chances.shape) < chances).astype(int), missing=0)
    return rd.as_implicit(chosen), classes, chances


def matched(found, truth):
    """For each class that was found, the planted class that most of its members are from."""
    return pd.crosstab(found.labels.to_numpy(), truth).idxmax(axis=1).to_numpy()


def shop_events(n_users=60, n_items=30, n_visits=6, seed=0):
    """Baskets of four events. Everyone keeps to their third of the items, and repeats some."""
    rng = np.random.default_rng(seed)
    users = np.repeat(np.arange(n_users), 4 * n_visits)
    days = np.sort(rng.integers(200, size=(n_users, n_visits)), axis=1).repeat(4)
    usual = rng.integers(n_items // 3, size=(n_users, 2))[users, rng.integers(2, size=len(users))]
    items = np.where(
        rng.random(len(users)) < 0.5, usual, rng.integers(n_items // 3, size=len(users))
    )
    columns = {
        "user": users,
        "item": 100 + 3 * items + users % 3,
        "count": rng.integers(1, 3, len(users)),
        "timestamp": 1_700_000_000 + 86_400 * days,
    }
    return pd.DataFrame(columns)


def as_log(events):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* repeated event")
        return rd.Ratings.from_frame(events, implicit=True)


def shop_log(columns=slice(None), **sizes):
    return as_log(shop_events(**sizes).loc[:, columns])

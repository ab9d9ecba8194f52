"""Do the numbers that `find_classes` reports hold on held-out and on planted data?"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from experiments.classes import k_means
from experiments.support import best_seconds, in_new_process, save_table
from recsys_dpmcpm.classes.fitting.choices import bits_gained
from recsys_dpmcpm.classes.residuals import class_sums, fit_biases
from recsys_dpmcpm.io.download import data_folder
from tests.classes.planted_surveys import SHARES, small_classes, unequal_sample
from tests.planted import matched, planted_choices, planted_latent_classes, planted_tastes

N_SPLITS, N_TABLES, N_NAMED = 3, 30, 8
LARGE = """
import recsys_dpmcpm as rd
from experiments.large_log import large_log
log = rd.as_implicit(large_log({}))
open("/proc/self/clear_refs", "w").write("5")  # the peak starts anew
began = perf_counter()
rd.find_classes(log, 4)
found["seconds"] = perf_counter() - began
"""

Rows = Iterator[tuple[str, str]]


def strongest_effects(classes: rd.Classes, held_out: np.ndarray) -> pd.DataFrame:
    """Return each class's strongest profile rows, with their held-out values."""
    rows = classes.profiles.assign(
        held_out=held_out.ravel(), size=classes.profiles["strength"].abs()
    )
    return rows.sort_values("size").groupby("class").tail(N_NAMED).dropna()


def coverage(rows: pd.DataFrame, truth: np.ndarray, low: str = "low", high: str = "high") -> float:
    return float(((rows[low] <= truth.ravel()) & (truth.ravel() <= rows[high])).mean())


def taste() -> Rows:
    for name in ("ml-100k", "movierate", "ml-latest-small"):
        parts = []
        for seed in range(N_SPLITS):
            train, test = rd.mask(rd.load_dataset(name), 0.3, random_state=seed)
            classes = rd.find_classes(train, 4, random_state=seed)
            labels = classes.labels.to_numpy() - 1
            sums = class_sums(test, labels, fit_biases(train).residuals(test))
            parts.append(strongest_effects(classes, sums / class_sums(test, labels)))
        rows = pd.concat(parts)
        reported, observed = rows["difference"], rows["held_out"] * np.sign(rows["difference"])
        yield (
            f"By taste, {name}: named effects in stars, as said and as held out",
            f"{reported.abs().mean():.2f}, {observed.mean():.2f}",
        )
    rates = []
    for seed in range(N_SPLITS):
        # The same users' other ratings stand for the truth.
        ratings, truth, _ = planted_tastes([5, 3, 2], 3000, density=1, seed=seed, effect=0.5)
        subset = rd.Ratings.from_matrix(ratings.to_matrix()[:500])
        classes = rd.find_classes(rd.mask(subset, 0.5, random_state=seed)[0], 3)
        exact = class_sums(ratings, truth, fit_biases(ratings).residuals(ratings))
        exact /= class_sums(ratings, truth)
        rates.append(coverage(classes.profiles, exact[matched(classes, truth[:500])]))
    yield "By taste, planted: the effects that their 95% intervals cover", f"{np.mean(rates):.0%}"


def given_labels() -> Rows:
    for name in ("ml-100k", "movierate"):
        train, test = rd.mask(rd.load_dataset(name), 0.3, random_state=0)
        labels = k_means(train, 4, 0)
        sums = class_sums(test, labels, fit_biases(train).residuals(test))
        rows = strongest_effects(
            rd.find_classes(train, labels=labels), sums / class_sums(test, labels)
        )
        reported, observed = rows["difference"], rows["held_out"] * np.sign(rows["difference"])
        yield (
            f"Given labels from k-means, {name}: named effects in stars, as said and as held out",
            f"{reported.abs().mean():.2f}, {observed.mean():.2f}",
        )


def yes_or_no(name: str, samples: Iterator[tuple], **options: str) -> Rows:
    numbers, answer_coverage, share_coverage = [], [], []
    for frame, truth, proba in samples:
        classes = rd.find_classes(frame, by="answers", **options)
        numbers.append(classes.n_classes)
        classes = (
            classes if classes.n_classes == 3 else rd.find_classes(frame, 3, "answers", **options)
        )
        order = matched(classes, truth)
        answer_coverage.append(coverage(classes.profiles.query("answer == 'yes'"), proba[order]))
        share_coverage.append(coverage(classes.summary(), SHARES[order], "share_low", "share_high"))
    yield (
        f"By answers, {name}: the tables in which the three classes are found",
        f"{numbers.count(3)} of {len(numbers)}",
    )
    yield (
        f"By answers, {name}: the probabilities and the shares that are covered",
        f"{np.mean(answer_coverage):.0%}, {np.mean(share_coverage):.0%}",
    )


def answers() -> Rows:
    yield from yes_or_no("planted", map(planted_latent_classes, range(N_TABLES)))
    samples = [unequal_sample(seed) for seed in range(N_TABLES)]
    yield from yes_or_no("sampled with unequal chances", iter(samples), weights="weight")
    *_, unweighted = yes_or_no(
        "the same without the weights", iter(samples[:10]), leave_out="weight"
    )
    yield unweighted
    rates = []
    for seed in range(10):
        frame, truth, tables = small_classes(seed)
        classes = rd.find_classes(frame, 4, "answers")
        rows = classes.profiles
        questions = rows["item"].str[1:].astype(int)
        exact = tables[
            matched(classes, truth)[rows["class"] - 1], questions, rows["answer"].astype(int)
        ]
        rates.append(coverage(rows, exact))
    yield (
        "By answers, small planted classes with rare answers: the probabilities that are covered",
        f"{np.mean(rates):.0%}",
    )


def lifts(counts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """From each class's choosers of each item."""
    return counts / np.bincount(labels)[:, None] / (counts.sum(axis=0) / len(labels))


def choices() -> Rows:
    plays = rd.read_ratings(data_folder() / "lastfm-2k" / "user_artists.dat")
    sales = pd.read_csv(data_folder() / "online-retail" / "online-retail.csv.gz")
    sales = sales.query("Quantity > 0")[["CustomerID", "StockCode"]].dropna().drop_duplicates()
    shop = rd.Ratings.from_frame(sales.set_axis(["user", "item"], axis=1))
    for name, log in {"Last.fm": plays, "Online Retail": shop}.items():
        train, test = rd.mask(log, 0.2, random_state=0)
        classes = rd.find_classes(train)
        labels = classes.labels.to_numpy() - 1
        bits = np.nanmean(bits_gained(train, test, labels))
        yield (
            f"By choices, {name}: the bits of {classes.n_classes} classes, as said and as held out",
            f"{classes.explained:.2f}, {bits:.2f}",
        )
        rows = strongest_effects(classes, lifts(class_sums(test, labels), labels)).query(
            "lift_low > 1"
        )
        yield (
            f"By choices, {name}: named lifts, as said and as held out",
            f"{rows['lift'].mean():.1f}, {rows['held_out'].mean():.1f}",
        )
    shuffled = replace(plays, item_codes=np.random.default_rng(0).permutation(plays.item_codes))
    shuffled = rd.Ratings.from_frame(shuffled.to_frame()[["user", "item"]])
    yield (
        "By choices, Last.fm with shuffled items: the classes found",
        str(rd.find_classes(shuffled).n_classes),
    )
    rates, indices = [], []
    for seed in range(N_SPLITS):
        log, truth, proba = planted_choices(seed, 1000)
        expected_counts = class_sums(
            rd.Ratings.from_matrix(np.ones(proba.shape)), truth, proba.ravel()
        )
        classes = rd.find_classes(log, 3)
        exact = lifts(expected_counts, truth)[matched(classes, truth)]
        rates.append(coverage(classes.profiles, exact, "lift_low", "lift_high"))
        items = np.random.default_rng(seed).choice(log.items, 10_000)
        visits = pd.DataFrame({"user": log.n_users + np.arange(len(items)), "item": items})
        crowded = rd.Ratings.from_frame(pd.concat([log.to_frame()[["user", "item"]], visits]))
        indices.append(
            adjusted_rand_score(classes.labels, rd.find_classes(crowded).labels[log.users])
        )
    yield "By choices, planted: the lifts that are covered", f"{np.mean(rates):.0%}"
    yield (
        "By choices, planted: agreement after adding ten one-event visitors for each user",
        f"{np.mean(indices):.2f}",
    )


def cost() -> Rows:
    ml_100k = rd.load_dataset("ml-100k")
    rng = np.random.default_rng(0)
    scattered = ml_100k.to_frame().iloc[:, :3]
    is_light = rng.random(len(scattered)) < 0.7
    scattered.loc[is_light, "user"] = 1000 + rng.integers(55_000, size=is_light.sum())
    sparse = rd.Ratings.from_frame(scattered.drop_duplicates(["user", "item"]))
    plays = rd.read_ratings(data_folder() / "lastfm-2k" / "user_artists.dat")
    tasks = {
        "ml-100k": partial(rd.find_classes, ml_100k),
        f"ml-100k spread over {sparse.n_users:,} users": partial(rd.find_classes, sparse),
        "Last.fm": partial(rd.find_classes, plays),
    }
    seconds = best_seconds(tasks | {"svd": partial(rd.SurpriseModel().fit, ml_100k)}, 3)
    for name in tasks:
        yield (
            f"Seconds for {name}, and their ratio to SVD's fit of ml-100k",
            f"{seconds[name]:.1f}, {seconds[name] / seconds['svd']:.1f}",
        )
    for share in (0.05, 0.5):
        large = in_new_process(LARGE.format(share))
        yield (
            f"Seconds and GB by choices, for {20 * share:g} million synthetic events",
            f"{large['seconds']:.0f}, {large['peak_gb']:.1f}",
        )


def claims() -> None:
    rows = pd.DataFrame(
        [*taste(), *given_labels(), *answers(), *choices()], columns=["what", "measured"]
    )
    caption = f"Named effects are each class's {N_NAMED} strongest, and planted data is synthetic"
    save_table("classes-claims", caption, rows)


def speed() -> None:
    rows = pd.DataFrame(cost(), columns=["what", "measured"])
    save_table("classes-cost", "The cost of `find_classes`", rows, timed=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("speed", "claims"):
        globals()[part]()

"""`find_classes` beside DPMCPM's single draw, k-means, Ward's clustering and StepMix."""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from stepmix import StepMix

import recsys_dpmcpm as rd
from experiments.support import in_new_process, ml_1m_path, save_table
from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.residuals import fit_biases, taste_explained
from tests.planted import planted_tastes

SPLITS, SEEDS = 3, 3
Method = Callable[[rd.Ratings, int | None, int], Array]  # ratings, classes or None, seed -> labels


def residual_matrix(ratings: rd.Ratings) -> Array:
    matrix = np.zeros((ratings.n_users, ratings.n_items))
    matrix[ratings.user_codes, ratings.item_codes] = fit_biases(ratings).residuals(ratings)
    return matrix


def k_means(ratings: rd.Ratings, k: int, seed: int) -> Array:
    return KMeans(k, n_init=10, random_state=seed).fit_predict(residual_matrix(ratings))


def ward(ratings: rd.Ratings, k: int, seed: int) -> Array:
    return hierarchy.fcluster(hierarchy.ward(residual_matrix(ratings)), k, "maxclust") - 1


def stepmix(ratings: rd.Ratings, k: int, seed: int) -> Array:
    codes = np.full((ratings.n_users, ratings.n_items), np.nan)
    codes[ratings.user_codes, ratings.item_codes] = ratings.level_codes
    model = StepMix(k, measurement="categorical_nan", random_state=seed, verbose=0, progress_bar=0)
    return model.fit(codes).predict(codes)


def with_validated_k(cluster: Callable[[rd.Ratings, int, int], Array], candidates: range) -> Method:
    """Wrap a baseline that cannot select k, so that it takes the best on a validation fifth."""

    def method(ratings: rd.Ratings, k: int | None, seed: int) -> Array:
        if k is None:
            inner, held_out = rd.mask(ratings, 0.2, random_state=seed)
            k = max(
                candidates, key=lambda k: taste_explained(inner, held_out, cluster(inner, k, seed))
            )
        return cluster(ratings, k, seed)

    return method


def ours(by: str, ratings: rd.Ratings, k: int | None, seed: int) -> Array:
    return rd.find_classes(ratings, k, by, seed).labels.to_numpy() - 1


def single_draw(ratings: rd.Ratings, k: int | None, seed: int) -> Array:
    return rd.DPMCPM(random_state=seed).fit(ratings).labels_.to_numpy()


METHODS: dict[str, Method] = {
    "find_classes, by taste": partial(ours, "taste"),
    "find_classes, by answers": partial(ours, "answers"),
    "DPMCPM, one draw": single_draw,
    "k-means of residuals": with_validated_k(k_means, range(1, 11)),
    "Ward of residuals": with_validated_k(ward, range(1, 11)),
    "StepMix": with_validated_k(stepmix, range(2, 9, 3)),
}
SELECT_K_THEMSELVES = ("find_classes, by answers", "DPMCPM, one draw")
DENSE_ONLY = ("StepMix",)  # its time grows with users x items


def explained(method: Method, ratings: rd.Ratings) -> str:
    scores = []
    for seed in range(SPLITS):
        train, test = rd.mask(ratings, 0.2, random_state=seed)
        labels = method(train, None, seed)
        scores.append((taste_explained(train, test, labels), len(np.unique(labels))))
    shares, counts = np.transpose(scores)
    return f"{shares.mean():.1%} ({', '.join(f'{count:.0f}' for count in counts)})"


def agreement(method: Method, ratings: rd.Ratings, k: int | None) -> str:
    runs = [method(ratings, k, seed) for seed in range(SEEDS)]
    pairs = [adjusted_rand_score(*pair) for pair in combinations(runs, 2)]
    return f"{np.mean(pairs):.2f} ({min(pairs):.2f})"


def real_data() -> None:
    data = {
        "MovieRate": rd.round_up(rd.load_dataset("movierate")),
        "ml-100k": rd.load_dataset("ml-100k"),
    }
    rows = []
    for name, method in METHODS.items():
        row, k = {"method": name}, None if name in SELECT_K_THEMSELVES else 4
        for label, ratings in data.items():
            if label == "MovieRate" or name not in DENSE_ONLY:
                row[f"explained, {label}"] = explained(method, ratings)
                row[f"agreement, {label}"] = agreement(method, ratings, k)
        rows.append(row)
    caption = (
        f"Held-out taste explained, as a mean over {SPLITS} splits (with the numbers of classes), "
        f"and the mean (lowest) agreement between {SEEDS} seeds"
    )
    save_table("classes-real", caption, pd.DataFrame(rows))


def planted() -> None:
    cases = {"five classes": [1] * 5, "three unequal classes": [6, 3, 1], "no classes": [1]}
    rows = []
    for name, method in METHODS.items():
        row = {"method": name}
        for label, shares in cases.items() if name not in DENSE_ONLY else ():
            scores = []
            for seed in range(SEEDS):
                ratings, truth, _ = planted_tastes(shares, 600, 100, seed=seed, effect=0.7)
                labels = method(ratings, None, seed)
                scores.append((adjusted_rand_score(truth, labels), len(np.unique(labels))))
            indices, counts = zip(*scores, strict=True)
            row[label] = ", ".join(map(str, counts))
            row[label] += f" (index {np.mean(indices):.2f})" if len(shares) > 1 else ""
        rows += [row] if len(row) > 1 else []
    caption = (
        f"The classes found in {SEEDS} synthetic sets of 600 users and 100 items, with strong "
        "generosity and a quarter of the cells rated"
    )
    save_table("classes-planted", caption, pd.DataFrame(rows))


def whole_command() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        runs = {
            "classes ml-100k": (["classes", "ml-100k"], {}),
            "classes ml-1m": (["classes", str(ml_1m_path())], {}),
            "demo, with nothing compiled": (["demo"], {"NUMBA_CACHE_DIR": scratch}),
        }
        rd.find_classes(planted_tastes([1, 1], 30, 10, 1.0)[0])  # compiles
        for number, (name, (arguments, environment)) in enumerate(runs.items()):
            code = (
                "import contextlib\nbegan = perf_counter()\nfrom recsys_dpmcpm.cli import main\n"
                "with contextlib.suppress(SystemExit):\n"
                f"    main({[*arguments, '--out', f'{scratch}/{number}']!r})\n"
                "found['seconds'] = round(perf_counter() - began)"
            )
            rows.append({"command": name, **in_new_process(code, **environment)})
    rows[-1]["peak_gb"] = np.nan  # it has a second process
    save_table(
        "classes-time",
        "The whole command, with its imports",
        pd.DataFrame(rows).round(2),
        timed=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("whole_command", "planted", "real_data"):
        globals()[part]()

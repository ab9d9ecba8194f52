"""Small examples of everything that a release can store, with the answers that each gave.

`python -m tests.released.examples COMMIT` writes today's to files/COMMIT. Run it for each release.
"""

import gzip
import json
import pickle
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import cornac
import numpy as np
import pandas as pd
import surprise

import recsys_dpmcpm as rd
from recsys_dpmcpm.integrations.surprise import DPMCPMAlgo, OrdinalMFAlgo
from tests.planted import planted_answers, planted_choices, planted_tastes, shop_log

FILES = Path(__file__).parent / "files"
SHORT_CHAINS = {"n_chains": 2, "burn_in": 10, "n_draws": 4, "random_state": 0}
CLASS_TABLES = ("memberships", "profiles", "evidence", "facts", "summary")


class ItemMean:
    """A user's own predictor. Its module must keep this name, since pickles refer to it."""

    def fit(self, ratings):
        self.means = ratings.to_frame().groupby("item")["rating"].mean()

    def predict(self, users, items):
        return self.means.reindex(items).fillna(3.0)


class ItemShares:
    def fit(self, ratings):
        self.shares = np.bincount(ratings.level_codes) / len(ratings)

    def predict_proba(self, users, items):
        return np.tile(self.shares, (len(users), 1))


class ItemCounts:
    def fit(self, ratings):
        self.counts = np.bincount(ratings.item_codes, minlength=ratings.n_items)

    def item_scores(self, users):
        return np.tile(self.counts, (len(users), 1))


def dated_ratings():
    ratings = planted_tastes([1, 1], n_users=40, n_items=12, density=0.6)[0]
    days = np.random.default_rng(0).integers(30, size=len(ratings))
    genres = pd.DataFrame({"genre": ["comedy", "drama|war", "war"] * 4}, ratings.items)
    return replace(ratings, timestamps=1_700_000_000 + 86_400 * days).with_features(items=genres)


def small_log():
    return shop_log(n_users=30, n_items=15, n_visits=5)


def fitted_models():
    ratings, log = dated_ratings(), small_log()
    sampled = {"ordinal-mf": {"rank": 2}, "ordinal-mf-full": {"rank": 2}, "dpmcpm": {}, "dpmpm": {}}
    sampled |= {"dpmcpm-pattern": {}, "dpmcpm-centred": {}}
    params = {name: extra | SHORT_CHAINS for name, extra in sampled.items()}
    params |= {"mice": {"n_rounds": 2, "random_state": 0}, "myfm": {"n_iter": 8, "rank": 2}}
    params |= {"svd": {"n_factors": 2}, "svdpp": {"n_factors": 2}, "knn-basic": {}, "item-mode": {}}
    rankers = {"blend": {"random_state": 0}, "als": {"factors": 3}, "bpr": {"factors": 3}}
    plain = ("ease", "popular", "trending", "personal-top", "rp3beta", "user-knn", "item-knn")
    rankers |= {name: {} for name in plain}
    models = {
        name: rd.make_model(name, params).fit(ratings)
        for name, params in (params | rankers).items()
    }
    models |= {f"{name}-log": rd.make_model(name, rankers[name]).fit(log) for name in rankers}
    train, sample = rd.mask(ratings, 0.4, random_state=0)
    for name in ("ordinal-mf", "svd"):
        model = rd.make_model(name, params[name]).fit(train)
        models[f"{name}-calibrated"] = model.calibrate(sample)
    return models


def model_answers(model):
    """Lists and predictions for known users, an unknown one, and someone who brings ratings."""
    train = model.ratings_
    users, items = [*train.users[:3], "nobody"], train.items
    lists = [model.recommend(users, 4), model.recommend(users, 4, include_seen=True)]
    lists.append(model.recommend({items[2]: train.levels[-1], items[0]: train.levels[-2]}, 4))
    answers = [score for frame in lists for score in frame["score"]]
    answers += items.get_indexer(pd.concat(lists)["item"]).tolist()
    if model.predicts_ratings:
        answers += model.predict(users, [items[1], "nothing", items[2], items[3]]).tolist()
    if model.has_probabilities:
        answers += model.predict_proba(users, items[4]).ravel().tolist()
    return answers


def found_classes():
    tastes, truth, _ = planted_tastes([1, 1], n_users=60, n_items=14, density=0.7)
    survey, survey_truth = planted_answers(60)
    log, log_truth, _ = planted_choices(n_users=90, n_items=30, pull=12.0)
    ages = pd.DataFrame({"age": 20 + 10 * truth}, tastes.users)
    weighted = survey.assign(weight=1 + survey_truth / 2)
    return {
        "taste": rd.find_classes(tastes, 2, users=ages).rename({1: "Critics"}),
        "choices": rd.find_classes(log, 3),
        "answers": rd.find_classes(survey, 3, "answers"),
        "weighted": rd.find_classes(weighted, 2, "answers", weights="weight", gaps="ignore"),
        "given-taste": rd.find_classes(tastes, labels=truth),
        "given-choices": rd.find_classes(log, labels=log_truth),
        "given-answers": rd.find_classes(survey, by="answers", labels=survey_truth),
    }


def class_answers(classes):
    new = {"taste": {"m0": 5, "m1": 1}, "choices": {0: 1, 3: 1}, "answers": {"Q0": "yes"}}
    answers = {"labels": classes.labels.tolist(), "names": classes.names.tolist()}
    answers["assigned"] = classes.assign(new[classes.by]).tolist()
    for name in CLASS_TABLES:
        table = classes.summary() if name == "summary" else getattr(classes, name)
        answers[name] = json.loads(table.to_json(orient="split"))
    return answers


def fitted_algorithms():
    frame = dated_ratings().to_frame()[["user", "item", "rating"]]
    trainset = surprise.Dataset.load_from_df(frame, surprise.Reader()).build_full_trainset()
    algorithms = (OrdinalMFAlgo(rank=2, **SHORT_CHAINS), DPMCPMAlgo(**SHORT_CHAINS))
    return {type(algorithm).__name__: algorithm.fit(trainset) for algorithm in algorithms}


def algorithm_answers(algorithm):
    return [algorithm.predict(*pair).est for pair in ((100, "m1"), (101, "zz"), (7, "m2"))]


def imputer_answers(imputer):
    return imputer.transform(planted_answers(20)[0].filter(like="Q")).to_numpy().tolist()


def distribution_answers(joint):
    return joint.conditional("m0", {"m1": 5}).tolist()


def run_benchmark(folder):
    return rd.benchmark(small_log(), "popular", split="time", out=folder, n_jobs=1, export=True)


def store(folder):
    models, classes, algorithms = fitted_models(), found_classes(), fitted_algorithms()
    for group, objects in (("models", models), ("classes", classes)):
        (folder / group).mkdir(parents=True)
        for name, stored in objects.items():
            stored.save(folder / group / f"{name}.npz")
    for model_class in (ItemMean, ItemShares, ItemCounts):
        models[model_class.__name__] = rd.make_model(model_class).fit(dated_ratings())
    models["cornac-mf"] = rd.make_model(cornac.models.MF, k=2).fit(dated_ratings())
    for model_class in (cornac.models.MostPop, cornac.models.SPop, cornac.models.GPTop):
        models[f"cornac-{model_class.__name__}"] = rd.make_model(model_class).fit(small_log())
    imputer = rd.DPMCPMImputer(random_state=0).fit(planted_answers(40)[0].filter(like="Q"))
    joint = rd.JointDistribution(models["dpmcpm"])
    answers = {
        "models": {name: model_answers(model) for name, model in models.items()},
        "classes": {name: class_answers(found) for name, found in classes.items()},
        "algorithms": {name: algorithm_answers(algo) for name, algo in algorithms.items()},
        "imputer": imputer_answers(imputer),
        "joint": distribution_answers(joint),
        "digests": {"ratings": dated_ratings().digest(), "log": small_log().digest()},
    }
    (folder / "answers.json").write_text(json.dumps(answers))
    pickles = {"models": models, "classes": classes, "algorithms": algorithms, "imputer": imputer}
    pickles |= {"joint": joint, "data": {"ratings": dated_ratings(), "log": small_log()}}
    for name, stored in pickles.items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
    rd.write_classes(classes["answers"], folder / "classes-folder")
    run_benchmark(folder / "output-folder")
    for path in list(folder.glob("*-folder/**/*")):  # pictures and pages are never read back
        if path.suffix in (".png", ".pdf", ".svg", ".html", ".lock"):
            path.unlink()


if __name__ == "__main__":
    from tests.released import examples  # so that pickles name this module, and not __main__

    warnings.simplefilter("ignore")
    examples.store(FILES / sys.argv[1])

"""The old names of classes, by which released pickles refer to them.

`pickle.load` imports a class's module and looks its name up there. An import hook answers for the
modules and names that have since been renamed, so no file has to stay behind in their place.
"""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "recsys_dpmcpm"

# From a released path to today's, both below the package. A class whose fields changed maps to a
# stand-in under `compat`, which builds today's object from the old fields.
RENAMED_CLASSES = {
    "classes.answers.AnswerPlacer": "classes.fitting.answers.AnswerAssigner",
    "classes.finding.answers.AnswerPlacer": "classes.fitting.answers.AnswerAssigner",
    "classes.finding.choices.ChoicePlacer": "classes.fitting.choices.ChoiceAssigner",
    "classes.finding.given.CountPlacer": "classes.fitting.from_labels.CountAssigner",
    "classes.finding.given.EffectPlacer": "classes.fitting.from_labels.EffectAssigner",
    "classes.finding.taste_placer.TastePlacer": "classes.fitting.taste_assigner.TasteAssigner",
    "classes.finding.taste_space.Projection": "classes.fitting.taste_space.Projection",
    "classes.grouping.Grouping": "compat.classes.Grouping",
    "classes.table.Answers": "classes.input_data.Answers",
    "classes.taste.TastePlacer": "compat.classes.TasteAssigner",
    "classes.taste_space.TasteSpace": "compat.classes.TasteSpace",
    "data.rows.Events": "compat.data.EventList",
    "inference.consensus.LatentClasses": "classes.fitting.sampler_starts.LatentClasses",
    "models.blend.histories.Histories": "recommending.histories.Histories",
    "models.custom.CustomForecaster": "models.custom.CustomProbabilisticPredictor",
    "models.custom.CustomModel": "models.custom.CustomPredictor",
    "models.exposure.Exposure": "compat.models.Exposure",
    "models.implicit_models.ALS": "models.third_party.implicit.ALS",
    "models.implicit_models.BPR": "models.bpr.BPR",
    "models.implicit_models.ItemKNN": "models.third_party.implicit.ItemKNN",
    "models.myfm_model.MyFM": "models.third_party.myfm.MyFM",
    "models.ordinal_mf.fold_in.Newcomers": "models.ordinal_mf.fold_in.FoldInSampler",
    "models.rivals.cornac.CornacRanking": "models.third_party.cornac.CornacRanking",
    "models.rivals.cornac.CornacRating": "models.third_party.cornac.CornacRating",
    "models.rivals.cornac_sequences.CornacNextBasket": (
        "models.third_party.cornac_sequences.CornacNextBasket"
    ),
    "models.rivals.cornac_sequences.CornacNextItem": (
        "models.third_party.cornac_sequences.CornacNextItem"
    ),
    "models.rivals.implicit.ALS": "models.third_party.implicit.ALS",
    "models.rivals.implicit.ItemKNN": "models.third_party.implicit.ItemKNN",
    "models.rivals.myfm.MyFM": "models.third_party.myfm.MyFM",
    "models.rivals.surprise.SurpriseModel": "models.third_party.surprise.SurpriseModel",
    "models.surprise_limits.Rescaling": "data.stars.Rescaling",
    "models.surprise_model.SurpriseModel": "models.third_party.surprise.SurpriseModel",
    "recommending.would_rate.WouldRate": "compat.models.Exposure",
}


def _renamed_class(module_name: str, name: str) -> Any:
    path = RENAMED_CLASSES.get(f"{module_name}.{name}".removeprefix(f"{_PACKAGE}."))
    if path is None:
        raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
    new_module, _, new_name = path.rpartition(".")
    return getattr(importlib.import_module(f"{_PACKAGE}.{new_module}"), new_name)


class _OldNamesLoader(Loader):
    """Runs the module of this name, if there still is one, and adds its old names to it."""

    def __init__(self, loader: Loader | None) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        if self._loader is not None:
            assert module.__spec__ is not None
            module.__loader__ = module.__spec__.loader = self._loader
            self._loader.exec_module(module)
        vars(module).setdefault("__getattr__", partial(_renamed_class, module.__name__))


class _OldNamesFinder(MetaPathFinder):
    """Finds every module and package on the path to a renamed class."""

    def __init__(self) -> None:
        paths = [path.split(".") for path in RENAMED_CLASSES]
        self._modules = {
            ".".join([_PACKAGE, *path[:depth]]) for path in paths for depth in range(1, len(path))
        }

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        for finder in sys.meta_path:
            spec = None if finder is self else finder.find_spec(name, path, target)
            if spec is not None and spec.loader is not None:
                spec.loader = _OldNamesLoader(spec.loader)
                return spec
        return ModuleSpec(name, _OldNamesLoader(None), is_package=True)


_FINDER = _OldNamesFinder()


def install_import_hook() -> None:
    """Let `pickle.load` find the classes of `RENAMED_CLASSES` under their old names."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)

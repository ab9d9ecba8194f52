"""The three methods of clustering users: by taste, by choices and by answers.

Once classes are fitted, a method has four jobs. Each has a module, with a base class and a
subclass for each method:

- `statistics`: the classes' sizes and their effects on each item, as numbers;
- `heatmap`: the values and colours of the map's cells;
- `effect_wording`: the words for classes, items and effects;
- `fit_wording`: the words for how good the fit is, and how the number of classes was selected.
"""

from typing import Any, NamedTuple

from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.input_data import Answers
from recsys_dpmcpm.classes.methods.effect_wording import (
    AnswerEffectWording,
    ChoiceEffectWording,
    EffectWording,
    TasteEffectWording,
)
from recsys_dpmcpm.classes.methods.fit_wording import (
    AnswerFitWording,
    ChoiceFitWording,
    FitWording,
    TasteFitWording,
)
from recsys_dpmcpm.classes.methods.heatmap import (
    AnswerHeatmap,
    ChoiceHeatmap,
    Heatmap,
    TasteHeatmap,
)
from recsys_dpmcpm.classes.methods.statistics import (
    AnswerStatistics,
    ChoiceStatistics,
    ClassStatistics,
    TasteStatistics,
)
from recsys_dpmcpm.data.ratings import Ratings

# For each value of `by`, the types of the fields of `Method`.
METHODS: dict[str, tuple[Any, Any, Any, Any]] = {
    "taste": (TasteStatistics, TasteHeatmap, TasteEffectWording, TasteFitWording),
    "answers": (AnswerStatistics, AnswerHeatmap, AnswerEffectWording, AnswerFitWording),
    "choices": (ChoiceStatistics, ChoiceHeatmap, ChoiceEffectWording, ChoiceFitWording),
}


class Method(NamedTuple):
    """A method's view of one set of classes, from which every table and picture is made."""

    stats: ClassStatistics
    heatmap: Heatmap
    effect_wording: EffectWording
    fit_wording: FitWording


def make_method(
    data: Ratings | Answers, result: ClusteringResult, fit_wording: type[FitWording] | None = None
) -> Method:
    """Build the view of `result`.

    `fit_wording` replaces the method's own, for classes that another algorithm fitted.
    """
    stats_type, heatmap_type, effect_wording_type, fit_wording_type = METHODS[result.by]
    stats = stats_type(data, result)
    effect_wording = effect_wording_type(stats)
    fit_wording_type = fit_wording or fit_wording_type
    return Method(stats, heatmap_type(stats), effect_wording, fit_wording_type(effect_wording))

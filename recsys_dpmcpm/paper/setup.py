"""The data and options that all the paper's studies share."""

from collections.abc import Sequence
from dataclasses import dataclass

from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import make_model

HIDDEN_FRACTION = 0.4


@dataclass(frozen=True)
class Setup:
    ratings: Ratings | None  # the dense subset; None if only the simulations run
    plans: Sequence[str]
    repeats: int
    seed: int
    model_names: Sequence[str] | None = None

    @property
    def data(self) -> Ratings:
        assert self.ratings is not None
        return self.ratings

    @property
    def figure_plans(self) -> Sequence[str]:
        """The plans that get figures: one binary plan and one with more levels."""
        return [
            plan for plan in self.plans if plan not in ("cutoff-3.5", "cutoff-3.0")
        ] or self.plans

    def models(self, default_names: Sequence[str]) -> dict[str, Model]:
        """Return the models that the user named, or else the study's defaults."""
        return {name: make_model(name) for name in self.model_names or default_names}

    def label(self, text: str) -> str:
        """Prefix a caption with the data's name, so that synthetic data is never taken for real."""
        return f"{self.data.name}: {text}"

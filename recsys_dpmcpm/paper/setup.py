"""What the paper's studies are given."""

from collections.abc import Sequence
from dataclasses import dataclass

from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import make_model

HIDDEN = 0.4


@dataclass(frozen=True)
class Setup:
    ratings: Ratings | None  # the dense subset; None if only the simulations run
    plans: Sequence[str]
    repeats: int
    seed: int
    chosen_models: Sequence[str] | None = None

    @property
    def data(self) -> Ratings:
        assert self.ratings is not None
        return self.ratings

    @property
    def picture_plans(self) -> Sequence[str]:
        """One binary plan and one with more levels stand for the rest."""
        return [
            plan for plan in self.plans if plan not in ("cutoff-3.5", "cutoff-3.0")
        ] or self.plans

    def models(self, usual: Sequence[str]) -> dict[str, Model]:
        return {name: make_model(name) for name in self.chosen_models or usual}

    def label(self, text: str) -> str:
        """Every table and picture names its data, so that synthetic data is never mistaken."""
        return f"{self.data.name}: {text}"

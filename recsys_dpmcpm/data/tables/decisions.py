"""The log of what a reader inferred about a file, sent to a logger for the commands to show."""

import logging
from dataclasses import dataclass, field

LOG = logging.getLogger("recsys_dpmcpm.reading")


@dataclass
class DecisionLog:
    """The decisions that were made while reading one source."""

    source: str
    decided: dict[str, str] = field(default_factory=dict)  # every decision, by topic
    assumed: list[str] = field(default_factory=list)  # those that the file and options left open

    def add(self, topic: str, outcome: str, *, is_explicit: bool = True) -> None:
        """Record a decision. Unless `is_explicit`, it is also reported as an assumption."""
        self.decided[topic] = outcome
        if not is_explicit and f"{topic}: {outcome}" not in self.assumed:
            self.assumed.append(f"{topic}: {outcome}")

    def emit(self) -> None:
        """Log the assumptions, at INFO level if there are any and otherwise at DEBUG level."""
        message = f"{self.source}: assumed {'; '.join(self.assumed) or 'nothing'}."
        LOG.log(logging.INFO if self.assumed else logging.DEBUG, message, extra={"decisions": self})

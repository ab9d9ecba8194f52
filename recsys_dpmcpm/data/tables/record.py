"""What a reader decided about a file. It goes to this module's logger, for commands to show."""

import logging
from dataclasses import dataclass, field

LOG = logging.getLogger("recsys_dpmcpm.reading")


@dataclass
class Record:
    source: str
    decided: dict[str, str] = field(default_factory=dict)  # everything, by topic
    assumed: list[str] = field(default_factory=list)  # what the file did not make plain

    def decide(self, topic: str, outcome: str, *, is_plain: bool = True) -> None:
        self.decided[topic] = outcome
        if not is_plain and f"{topic}: {outcome}" not in self.assumed:
            self.assumed.append(f"{topic}: {outcome}")

    def publish(self) -> None:
        line = f"{self.source}: assumed {'; '.join(self.assumed) or 'nothing'}."
        LOG.log(logging.INFO if self.assumed else logging.DEBUG, line, extra={"decisions": self})

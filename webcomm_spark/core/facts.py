"""What a job knows about its own run: the content of a manifest."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from webcomm_spark.core.listings import Listing
from webcomm_spark.core.progress import log

Counts = dict[str, int]
"""Counts, by their names in a manifest."""


@dataclass
class Facts:
    """The facts of one run. Every value can be written as JSON."""

    command: str
    parameters: dict[str, Any] = field(default_factory=dict)
    counts: Counts = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    """What only this command has, such as `rounds`. Each entry is a top-level key of the manifest."""

    def __getitem__(self, key: str) -> Any:
        """Look a fact up by its key in the manifest: `facts["rounds"]`."""
        return self.as_dict()[key]

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "details"} | self.details

    def add_listing(self, listing: Listing) -> None:
        self.details.setdefault("listings", []).append(listing._asdict())

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        log.warning("%s: %s", self.command, message)

    def warn_of_cap(self, message: str) -> None:
        self.details["complete"] = False
        self.warn(message)

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[phase] = round(self.seconds.get(phase, 0) + time.perf_counter() - start, 3)

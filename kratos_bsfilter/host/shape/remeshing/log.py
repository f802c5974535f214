"""Tells of each attempt to remesh, in the log and in a table."""

import csv
import logging
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ...events import Listener, Outcome

REMESHING_LOG = "remeshing.csv"
_log = logging.getLogger(__name__)


class RemeshingLog(Listener):
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._names = [each["identifier"] for each in settings["objectives"] + settings["constraints"]]
        self._path = Path(settings["output"]["output_directory"], REMESHING_LOG)

    def iteration_ends(self, outcome: Outcome) -> None:
        if (news := outcome.remeshed) is None:
            return
        if not news.failure:  # A failure has been a warning at once, since the iteration may never end.
            _log.info(news.described(self._names))
        values = [f"{name} {when}" for name in self._names for when in ("before", "after")]
        header = [] if self._path.exists() else [("itr", "cells before", "cells after", "failure", *values)]
        pairs = [value for pair in zip_longest(news.before, news.after, fillvalue="") for value in pair]
        with self._path.open("a", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([*header, (news.iteration, *news.cells, news.failure or "", *pairs)])

"""The frozen design of a study: matched units, and no outcome yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from matchkit.errors import OptionError, warn
from matchkit.execution import Execution, Progress
from matchkit.matching import Matched, Workspace, match_spec
from matchkit.results import headline, storage, tables
from matchkit.results.designed import Designed
from matchkit.results.report import Report
from matchkit.results.summary import summarise_matching
from matchkit.spec import Spec
from matchkit.spec import values as read
from matchkit.spec.conflicts import check_stage
from matchkit.spec.options import DESIGN, EFFECT
from matchkit.spec.record import DECLARED
from matchkit.spec.signature import takes_options


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Matching(Designed):
    """Check it with `counts` and `balance()`, and then ask for an `effect()`. docs/reference.md lists the rest."""

    @classmethod
    def make(cls, workspace: Workspace, spec: Spec, execution: Execution) -> Matching:
        return cls.of(workspace, match_spec(workspace, spec, execution))

    @classmethod
    def of(cls, workspace: Workspace, matched: Matched) -> Matching:
        return cls(spec=matched.spec, **headline.of_design(matched), _workspace=workspace, _kept={"details": matched})

    @property
    def details(self) -> Matched:
        """The inner arrays, which may change between releases. A stored matching makes them again here."""
        return self._once("details", lambda: storage.rematch(self._workspace, self.spec, self._stored_pairs))

    @property
    def _matched(self) -> Matched:
        return self.details

    @property
    def units(self) -> pd.DataFrame:
        """A row for each unit that could be matched, under the table's index."""
        return tables.units(self.details)

    def summary(self) -> Report:
        return summarise_matching(self, self._flow)

    def refit(
        self, *, threads: int | None = None, progress: Progress = None, client: Any = None, **changes: Any
    ) -> Matching:
        """A new matching with other options. It reuses the search where it can."""
        if "method" in changes:
            raise OptionError("A matching has no method= to change. Use on='score' or on='covariates'.")
        check_stage(changes, DESIGN, DECLARED)
        matching = Matching.make(self._workspace, self.spec.update(**changes), Execution(threads, progress, client))
        warn(matching.warnings)
        return matching

    @takes_options("match", EFFECT)
    def effect(
        self,
        outcome: str | Sequence[str],
        *,
        threads: int | None = None,
        progress: Progress = None,
        client: Any = None,
        **options: Any,
    ) -> Any:
        """The effect on an outcome, from these very matches. A list of outcomes gives a comparison."""
        from matchkit.results.comparison import compare
        from matchkit.results.result import Result

        check_stage(options, EFFECT, DECLARED)
        is_list = isinstance(outcome, list | tuple | pd.Index)
        names = read.columns("outcome", outcome) if is_list else (read.column("outcome", outcome),)
        if not names or not all(names):
            raise OptionError("Name the outcome, as in effect('y').")
        specs = [self.spec.update(outcome=name, **options) for name in names]
        results = [Result.fit(self._workspace, spec, Execution(threads, progress, client), self) for spec in specs]
        warn(text for result in results for text in result.warnings if text not in self.warnings)
        return compare(results, names=names) if is_list else results[0]

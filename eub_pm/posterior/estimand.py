"""What a table, flags and ranks can be made of: the rows of a fit, or figures made from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note
from eub_pm.posterior.columns import Columns, Request, described
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.marginals import Joint
from eub_pm.posterior.overall import Overall
from eub_pm.posterior.request import TableRequest
from eub_pm.spec.areas import Areas


@dataclass(frozen=True)
class Estimated:
    """The computed columns of a table, with how they were made and what to warn of."""

    columns: Columns
    details: dict[str, Any]
    notes: tuple[Note | str, ...] = ()


class Estimand(ABC):
    """Labelled figures with a joint posterior."""

    warnings: tuple[Note | str, ...]

    @abstractmethod
    def figures(self, new: Areas | None = None) -> Figures:
        """Describe its rows, or `new` ones."""

    @abstractmethod
    def published(self, new: Areas | None = None, progressbar: bool = False) -> Joint:
        """Return the posterior of the figures as they are published."""

    @abstractmethod
    def overall(self) -> Overall:
        """Return the figure of all the areas together, for each time and stratum."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The range of the estimates, on the user's scale."""

    @property
    @abstractmethod
    def family_name(self) -> str:
        """The family of the model behind it."""

    @abstractmethod
    def default_threshold(self) -> float | str | None:
        """Return what rows are flagged against by default; None flags those with an effect."""

    def area_effects(self, request: Request) -> Columns:
        """Return each row's chance of an "effect" and, given one, that it is "upward"."""
        raise DataError("These figures have no area effects of their own. Give a threshold.")

    def posterior_notes(self) -> Sequence[Note | str]:
        """Return any doubt about the accuracy of the posterior that `warnings` does not hold."""
        return []

    def table_notes(self, new: Areas | None, columns: Columns) -> Sequence[Note]:
        """Return any doubt that a finished table raises."""
        return []

    def input_columns(self, new: Areas | None) -> Columns:
        """Return the columns that say how the input was treated, if there is anything to say."""
        return {}

    def estimate(self, new: Areas | None, request: TableRequest) -> Estimated:
        """Compute the table's columns, whose `cmse` is by default the posterior variance."""
        if request.cmse not in (None, "posterior") or request.bootstrap:
            option = "bootstrap= (--bootstrap)" if request.bootstrap else f"cmse={request.cmse!r}"
            raise DataError(
                f"{option} cannot apply here: this table integrates over the parameters and "
                "refits nothing, so its cmse is the posterior variance. Leave the option out."
            )
        columns = described(self.published(new, request.progressbar), request)
        details = {"cmse": "posterior", "random_seed": getattr(self, "random_seed", None)}
        return Estimated(columns, details, tuple(self.posterior_notes()))

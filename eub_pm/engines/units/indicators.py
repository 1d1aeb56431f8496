"""The figures that can be made of people's values. Each is one class, and one row of the table."""

from __future__ import annotations

import inspect
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from eub_pm._util.errors import DataError, check_choice
from eub_pm.engines.units.errors import NormalErrors
from eub_pm.engines.units.people import Crowd, PersonLaw
from eub_pm.engines.units.scales import PartialMoments, PowerScale
from eub_pm.posterior.figures import Measure


class PersonMoments(NamedTuple):
    """The mean and the variance of one person's part in a figure, as (draws, cells)."""

    mean: np.ndarray
    variance: np.ndarray


class Indicator(ABC):
    """A figure of a group of people."""

    measure: ClassVar[Measure] = "mean"
    bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    takes_line: ClassVar[bool] = False
    needs_everyone: ClassVar[bool] = False
    """Whether a histogram cannot stand in for the people."""

    @abstractmethod
    def definition(self, response: str) -> str:
        """Tell a reader what the figure is."""

    @abstractmethod
    def of(self, crowd: Crowd) -> np.ndarray:
        """Return the figure in each draw."""


class Average(Indicator):
    """The mean over people of something about each, so that regions are averages of areas."""

    @abstractmethod
    def of_person(self, y: np.ndarray) -> np.ndarray:
        """Return what is averaged."""

    @abstractmethod
    def has_closed_form(self, law: PersonLaw) -> bool:
        """Tell whether `moments` applies."""

    @abstractmethod
    def moments(
        self, law: PersonLaw, prediction: np.ndarray, spread: np.ndarray, band: np.ndarray
    ) -> PersonMoments:
        """Return the moments of `of_person` for people with these predictions."""

    def of(self, crowd: Crowd) -> np.ndarray:
        """Return the weighted mean in each draw."""
        total = np.einsum("dp,dp->d", self.of_person(crowd.values), crowd.weights)
        return total / crowd.weights.sum(axis=1)


def _is_normal(law: PersonLaw) -> bool:
    """Tell whether a person's value is normal or log-normal."""
    is_plain = isinstance(law.scale, PowerScale) and law.scale.has_normal_moments
    return is_plain and isinstance(law.errors, NormalErrors)


def _below(law: PersonLaw, prediction: np.ndarray, sd: np.ndarray, line: float) -> PartialMoments:
    assert isinstance(law.scale, PowerScale)
    return law.scale.normal_moments(prediction, sd, line)


@dataclass(frozen=True)
class Mean(Average):
    """The mean."""

    def definition(self, response: str) -> str:
        """Tell a reader what the figure is."""
        return f"The mean of {response}."

    def of_person(self, y: np.ndarray) -> np.ndarray:
        """Return the values themselves."""
        return y

    def has_closed_form(self, law: PersonLaw) -> bool:
        """On the scale as given, and for a log-normal value."""
        return law.scale.is_linear or _is_normal(law)

    def moments(
        self, law: PersonLaw, prediction: np.ndarray, spread: np.ndarray, band: np.ndarray
    ) -> PersonMoments:
        """Return the moments of a person's value."""
        if law.scale.is_linear:
            return PersonMoments(prediction, spread**2 * law.errors.variance(band))
        _, first, second = _below(law, prediction, spread, np.inf)
        return PersonMoments(first, second - first**2)


@dataclass(frozen=True)
class ShareBelow(Average):
    """The head count ratio: the share of people strictly below a line."""

    line: float

    measure = "share"
    bounds = (0.0, 1.0)
    takes_line = True

    def definition(self, response: str) -> str:
        """Tell a reader what the figure is."""
        return f"The share whose {response} is below {self.line:,.12g}."

    def of_person(self, y: np.ndarray) -> np.ndarray:
        """Return 1 below the line, and 0 elsewhere."""
        return (y < self.line).astype(float)

    def has_closed_form(self, law: PersonLaw) -> bool:
        """Say that it always has."""
        return True

    def moments(
        self, law: PersonLaw, prediction: np.ndarray, spread: np.ndarray, band: np.ndarray
    ) -> PersonMoments:
        """Return those of a Bernoulli variable."""
        chance = law.errors.cdf((law.scale.cut(self.line) - prediction) / spread, band)
        return PersonMoments(chance, chance * (1 - chance))


@dataclass(frozen=True)
class PovertyGap(Average):
    """The mean shortfall from a line, as a share of the line."""

    line: float

    measure = "share"
    bounds = (0.0, np.inf)  # a negative income falls short by more than the whole line
    takes_line = True

    def __post_init__(self) -> None:
        if self.line <= 0:
            raise DataError("A gap is a share of the line, so below= (--below) must be above 0.")

    def definition(self, response: str) -> str:
        """Tell a reader what the figure is."""
        return (
            f"The poverty gap: how far {response} falls short of {self.line:,.12g} on average, as "
            "a share of that line. Those above it count as 0."
        )

    def of_person(self, y: np.ndarray) -> np.ndarray:
        """Return the relative shortfall."""
        return np.maximum(1 - y / self.line, 0)

    def has_closed_form(self, law: PersonLaw) -> bool:
        """For a normal or log-normal value."""
        return _is_normal(law)

    def moments(
        self, law: PersonLaw, prediction: np.ndarray, spread: np.ndarray, band: np.ndarray
    ) -> PersonMoments:
        """Expand 1 − y / line, and its square, in the partial moments."""
        share, first, second = _below(law, prediction, spread, self.line)
        mean = share - first / self.line
        return PersonMoments(mean, share - 2 * first / self.line + second / self.line**2 - mean**2)


def _in_order(crowd: Crowd) -> Crowd:
    if (crowd.weights == crowd.weights[0, 0]).all():
        return Crowd(np.sort(crowd.values, axis=1), crowd.weights)
    order = np.argsort(crowd.values, axis=1)
    return Crowd(*(np.take_along_axis(each, order, axis=1) for each in crowd))


@dataclass(frozen=True)
class Median(Indicator):
    """The median."""

    def definition(self, response: str) -> str:
        """Tell a reader what the figure is."""
        return f"The median of {response}."

    def of(self, crowd: Crowd) -> np.ndarray:
        """Interpolate between the middles of the weights: with equal ones, the usual rule."""
        values, weights = _in_order(crowd)
        if values.shape[1] == 1:
            return values[:, 0]
        middle = np.cumsum(weights, axis=1) - weights / 2
        half, draws = weights.sum(axis=1) / 2, np.arange(len(values))
        above = (middle < half[:, None]).sum(axis=1).clip(1, values.shape[1] - 1)
        low, high = middle[draws, above - 1], middle[draws, above]
        part = (half - low) / (high - low)
        return (1 - part) * values[draws, above - 1] + part * values[draws, above]


@dataclass(frozen=True)
class Gini(Indicator):
    """The Gini coefficient: half the mean absolute difference, over the mean."""

    bounds = (0.0, 1.0)

    def definition(self, response: str) -> str:
        """Tell a reader what the figure is."""
        return f"The Gini coefficient of {response}: 0 if all are equal, and 1 if one has it all."

    def of(self, crowd: Crowd) -> np.ndarray:
        """Return twice the area between the Lorenz curve and the diagonal."""
        values, weights = _in_order(crowd)
        people = weights.sum(axis=1, keepdims=True)
        rank = (np.cumsum(weights, axis=1) - weights / 2) / people
        amount = values * weights
        # With negative values the mean can come near 0. That of their sizes keeps the figure
        # from 0 to 1, and is the same if there are none.
        total = np.abs(amount).sum(axis=1)
        return (amount * (2 * rank - 1)).sum(axis=1) / np.where(total > 0, total, 1.0)


@dataclass(frozen=True)
class UserFunction(Indicator):
    """A function of a group's values, or of its values and their census weights."""

    function: Callable[..., float]

    needs_everyone = True

    @property
    def name(self) -> str:
        """What to call it."""
        name = getattr(self.function, "__name__", "<lambda>")
        return "a function" if name == "<lambda>" else name

    @property
    def takes_weights(self) -> bool:
        """Whether it needs a second argument."""
        try:
            inspect.signature(self.function).bind(None)
        except TypeError:
            return True
        except ValueError:  # some built-in functions have no signature
            return False
        return False

    def definition(self, response: str) -> str:
        """Tell a reader what the figure is."""
        return f"The result of {self.name} applied to {response}."

    def of(self, crowd: Crowd) -> np.ndarray:
        """Call it once for each draw."""
        weights = crowd.weights[0]
        if self.takes_weights:
            results = [self.function(values, weights.copy()) for values in crowd.values]
        else:
            repeats = np.rint(weights).astype(int)
            if not np.allclose(repeats, weights):
                raise DataError(
                    "The census's weights are not all whole numbers, so they cannot be met by "
                    "repeating values. Give a function of two arguments, (values, weights)."
                )
            results = [self.function(np.repeat(values, repeats)) for values in crowd.values]
        if (
            any(np.ndim(each) for each in results)
            or not np.isfinite(np.array(results, float)).all()
        ):
            raise DataError("The indicator's function must return one finite number for each area.")
        return np.array(results, float)


INDICATORS: dict[str, type[Indicator]] = {
    "mean": Mean,
    "share": ShareBelow,
    "gap": PovertyGap,
    "median": Median,
    "gini": Gini,
}


def get_indicator(which: str | Callable[..., float], below: float | None) -> Indicator:
    """Return the indicator that a user names, or refuse the request."""
    if not callable(which):
        check_choice("indicator", which, INDICATORS)
    kind = UserFunction if callable(which) else INDICATORS[which]
    if not kind.takes_line:
        if below is not None:
            raise DataError("below= (--below) is the line of 'share' and 'gap'. Leave it out.")
        return UserFunction(which) if callable(which) else kind()
    if isinstance(below, bool) or not isinstance(below, numbers.Real) or not math.isfinite(below):
        raise DataError(f"{which!r} needs its line as a number: below= (--below), not {below!r}.")
    return kind(float(below))  # type: ignore[call-arg]

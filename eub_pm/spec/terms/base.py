"""What every Gaussian term provides. SciPy is imported only once a field is built."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.spec.strata import natural_levels
from eub_pm.tables.geography.graph import Graph

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Role: TypeAlias = Literal["id", "time", "number"]
Timing: TypeAlias = Callable[[pd.Series], np.ndarray]
"""Turns the values of a time column into numbers."""


@dataclass(frozen=True, eq=False)
class Field:
    """A term's k latent values u, their prior, and their share `z @ u` of each row's predictor.

    With `a, b = weights(rho)`, the contrasts `a * u[first] + b * u[second]` are independent
    N(0, σ²). Whoever fits the field scales each component and makes it sum to zero.
    """

    levels: pd.Index
    z: Any
    """(rows, k): SciPy CSR, or a dense array for a spline."""
    first: np.ndarray
    second: np.ndarray
    """Equal to `first` where a contrast is one value alone."""
    component: np.ndarray
    """Each value's connected intrinsic set, from 0; −1 where its prior is proper."""
    centred: np.ndarray
    """The values of each component that sum to zero and define its scale."""
    gap: np.ndarray
    """The distance that each contrast spans: 1 for neighbours on a map, or a value alone."""
    has_rho: bool = False

    @classmethod
    def independent(cls, levels: pd.Index, z: Any) -> Field:
        """Return a field whose values are independent N(0, σ²)."""
        k = len(levels)
        each = np.arange(k)
        return cls(
            levels=levels,
            z=z,
            first=each,
            second=each,
            component=np.full(k, -1),
            centred=np.zeros(k, bool),
            gap=np.ones(k),
        )

    def copied(self, copy: np.ndarray, copies: pd.Index) -> Field:
        """Return independent `copies` of the whole field, of which each row takes its `copy`."""
        k, count = len(self.levels), len(copies)
        if isinstance(self.z, np.ndarray):
            z = spread(self.z, copy, count)
        else:
            z = indicator(copy * k + self.z.indices, count * k)
        each = np.arange(count)[:, None]
        components = self.component.max(initial=-1) + 1
        return Field(
            levels=within_each(self.levels, copies),
            z=z,
            first=(self.first + each * k).ravel(),
            second=(self.second + each * k).ravel(),
            component=np.where(self.component < 0, -1, self.component + each * components).ravel(),
            centred=np.tile(self.centred, count),
            gap=np.tile(self.gap, count),
            has_rho=self.has_rho,
        )

    def weights(self, rho: Any = None) -> tuple[Any, Any]:
        """Return the contrasts' coefficients; `rho` is a float or a PyTensor scalar, if needed."""
        linked = (self.first != self.second).astype(float)
        if not self.has_rho:
            # A random walk's step has a variance in proportion to its length.
            a = self.gap**-0.5
            return a, -a * linked
        # A stationary series' innovation is (u − r × the value before) / √(1 − r²).
        r = rho**self.gap * linked
        a = (1 - r * r) ** -0.5
        return a, -r * a

    def log_root_determinant(self, rho: Any = None) -> Any:
        """Return the part of ½ log det Q that depends on `rho`."""
        if not self.has_rho:
            return 0.0
        a = self.weights(rho)[0]
        is_symbolic = hasattr(a, "owner")
        return (a.log() if is_symbolic else np.log(a)).sum()


@dataclass(frozen=True, eq=False)
class Setting:
    """What terms learn from."""

    inputs: pd.DataFrame
    """The terms' columns in the sampled rows, so that a row with no sample changes no prior."""
    graph: Graph | None
    clocks: Mapping[str, Timing]
    """By the name of each column of times or of age bands."""
    by: tuple[str, ...] = ()
    """That of the term which is being learnt."""


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """One Gaussian term of a formula, with what it learnt from the fitted rows."""

    text: str
    columns: tuple[str, ...]
    """The columns of its arguments. A compound id has several."""
    _: KW_ONLY
    by: tuple[str, ...] = ()
    """The columns for each combination of which there is an independent copy, all with one σ."""

    kind: ClassVar[str]
    function: ClassVar[str | None]
    """Its name in a formula, if it is written as a call."""
    roles: ClassVar[tuple[Role, ...]]
    """What each argument holds."""
    usage: ClassVar[str]
    intrinsic: ClassVar[bool] = False
    """Whether its prior leaves the overall level open."""
    needs_graph: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def learn(cls, text: str, columns: tuple[str, ...], setting: Setting) -> Self:
        """Fix the term on the data, or raise a `DataError` if they cannot support it."""

    @abstractmethod
    def field(self, inputs: pd.DataFrame) -> Field:
        """Return the field over the fitted rows, followed in `inputs` by any rows to predict."""

    def copies(self, inputs: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
        """Return each row's copy of the term, and their levels of `by` in natural order."""
        return combinations(inputs, self.by, _in_natural_order)

    def for_each_copy(self, field: Field, inputs: pd.DataFrame) -> Field:
        """Repeat a field for each level of `by`, if the term has that."""
        return field.copied(*self.copies(inputs)) if self.by else field

    def display(self, inputs: pd.DataFrame) -> tuple[pd.Index, Any]:
        """Return the rows of the term's table of effects, and the matrix that gives them from u."""
        levels = self.field(inputs).levels
        return levels, indicator(np.arange(len(levels)), len(levels))

    def line(self, inputs: pd.DataFrame) -> np.ndarray | None:
        """Return what the slope of `line_column` multiplies in each row of `display`, if any."""
        return None

    @property
    def line_column(self) -> str | None:
        """The column of the design that holds the term's straight line, if it has one."""
        return None

    def cautions(self, inputs: pd.DataFrame, labels: pd.Index) -> list[Note]:
        """Return warnings about the rows of `inputs` that the term can only guess at."""
        return []


def indicator(codes: np.ndarray, k: int) -> csr_matrix:
    """Return the sparse (rows, k) matrix that picks one of k values for each row."""
    from scipy.sparse import csr_matrix

    rows = len(codes)
    return csr_matrix((np.ones(rows), codes, np.arange(rows + 1)), shape=(rows, k))


def sorted_levels(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's code and the distinct values, in an order that ignores the rows'."""
    codes, levels = pd.factorize(values, sort=True)
    return codes, pd.Index(levels, name=values.name)


def _in_natural_order(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    levels = natural_levels(values)
    return levels.get_indexer(values), levels


def combinations(
    inputs: pd.DataFrame,
    columns: Sequence[str],
    levels_of: Callable[[pd.Series], tuple[np.ndarray, pd.Index]] = sorted_levels,
) -> tuple[np.ndarray, pd.Index]:
    """Do as `sorted_levels` for the combinations of some columns that occur."""
    codes, levels = levels_of(inputs[columns[0]])
    for name in columns[1:]:
        inner_codes, inner = levels_of(inputs[name])
        cells, codes = np.unique(codes * len(inner) + inner_codes, return_inverse=True)
        outer_places, inner_places = np.divmod(cells, len(inner))
        levels = side_by_side(levels[outer_places], inner[inner_places])
    return codes, levels


def side_by_side(*indexes: pd.Index) -> pd.MultiIndex:
    """Join indexes of one length into one that has all their levels."""
    levels = [index.get_level_values(i) for index in indexes for i in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels)


def within_each(levels: pd.Index, copies: pd.Index) -> pd.MultiIndex:
    """Label values that run through all the `levels` for one of the `copies` after another."""
    copy, level = np.divmod(np.arange(len(copies) * len(levels)), len(levels))
    return side_by_side(levels[level], copies[copy])


def spread(columns: np.ndarray, copy: np.ndarray, count: int) -> np.ndarray:
    """Put each row of a dense matrix in the block of its `copy`, among `count` blocks of zeros."""
    blocks = np.zeros((len(columns), count, columns.shape[1]))
    blocks[np.arange(len(columns)), copy] = columns
    return blocks.reshape(len(columns), -1)


def ids_in(inputs: pd.DataFrame, columns: Sequence[str]) -> pd.Index:
    """Return each row's id, with a level for each of its columns."""
    if len(columns) == 1:
        return pd.Index(inputs[columns[0]])
    return pd.MultiIndex.from_frame(inputs[list(columns)])


def timeline(values: pd.Series, clock: Timing) -> tuple[np.ndarray, pd.Index, np.ndarray]:
    """Return each row's code, and the distinct times in order, as given and as numbers."""
    numbers, where, codes = np.unique(clock(values), return_index=True, return_inverse=True)
    return codes, pd.Index(values.iloc[where]), numbers

"""Each area's response and weight, from the cells that give them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Topic
from eub_pm.families import get_family
from eub_pm.families.transforms import IDENTITY, get_transform
from eub_pm.spec import censoring, variances
from eub_pm.spec.areas import Censoring, Rescaling, Variances, read_only
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.formula import Formula
from eub_pm.spec.population import read_population, refuse_too_few_people
from eub_pm.spec.responses import TEXT_REMEDY, Cells
from eub_pm.spec.table import Table
from eub_pm.tables.cells.codes import CENSUS_CONTROLLED, Codes, suspect_codes
from eub_pm.tables.cells.columns import find_column, refuse
from eub_pm.tables.cells.remarks import Remarks, counted

_SUPPLY_VARIANCE = (
    "sample_size= with smooth_variance=True or pool_variance=True (--sample-size, "
    "--smooth-variance, --pool-variance)"
)
_ZERO_VARIANCE_REMEDY = (
    f"That would claim the estimate is exact. Supply a variance by giving {_SUPPLY_VARIANCE}, or "
    "treat those areas as not sampled with on_zero_variance='unsampled' (--on-zero-variance "
    "unsampled)."
)
_EXTREME = 1e40
_EXTREME_SE = _EXTREME**0.5
_HAIR_FROM_ONE = 1e-14
_HAIR_FROM_ZERO = 1e-16
_LIMITS_SLACK = 0.05
"""The share of their width by which rounding may put an estimate outside its limits."""

NOBODY_SUPPRESSED = Topic(
    "nobody_suppressed",
    "Column {column!r} is suppressed in {rows} where {size!r} is zero, treated as not sampled.",
)
ZERO_VARIANCE = Topic(
    "zero_variance", "Column {column!r} {problem} in {rows}, treated as not sampled."
)


@dataclass(frozen=True, eq=False)
class Sample:
    """What was observed. An area with no sample has `z` and `n` of zero."""

    z: np.ndarray
    n: np.ndarray
    sizes: tuple[Cells, ...]
    """The column that gave the weight, or the two limits."""
    additive: tuple[tuple[np.ndarray, ...], ...]
    """Sets of columns that a total would add up together, NaN where unknown."""
    censoring: Censoring | None = None
    rescaling: Rescaling | None = None
    variances: Variances | None = None
    population: np.ndarray | None = None

    @property
    def censored(self) -> np.ndarray:
        """Which rows have a count that is known only to lie in a range."""
        if self.censoring is None:
            return np.zeros(len(self.z), bool)
        return ~np.isnan(self.censoring.low)


def _additive(
    y: np.ndarray, k: np.ndarray | None, population: np.ndarray | None
) -> tuple[tuple[np.ndarray, ...], ...]:
    """Return what a survey's row of totals adds up: its people, and estimates unless shares."""
    sets: list[tuple[np.ndarray, ...]] = []
    if (y > 1).any():
        sets.append((y,))
    if people := tuple(each for each in (population, k) if each is not None):
        sets.append(people)
    return tuple(sets)


class SampleReader:
    """Reads a table's response and size, and leaves its remarks in `remarks`."""

    def __init__(
        self, declaration: Declaration, formula: Formula, table: Table, remarks: Remarks
    ) -> None:
        self.declaration = declaration
        self.formula = formula
        self.table = table
        self.remarks = remarks
        self.family = get_family(declaration.family)
        self.labels = table.labels()
        self.codes = declaration.codes
        self.name = formula.response_name

    def read(self) -> Sample:
        """Return the sample, or raise a `DataError` that says why there is none."""
        option = self.declaration.size_option
        roles = ("lower", "upper") if option == "limits" else (option,)
        margin = option in ("moe", "se", "variance")
        sizes = tuple(self._cells(self.table.roles[role], margin) for role in roles)
        names = self.formula.response_columns
        responses = [self._cells(find_column(self.table.frame, name)) for name in names]
        for cells in sizes:
            self._suspect(cells)
        for cells in responses:
            self._suspect(cells, sizes[0].values if self.family.counts else None)
        if self.family.counts:
            sample = self._counts(responses, sizes)
        else:
            sample = self._estimates(responses, sizes)
        if not sample.n.any():
            raise DataError(
                f"No area has a sample: every row has no {self.name!r} or a zero "
                f"{sizes[0].name!r}. Check those columns."
            )
        return sample

    def _population(self, sample_size: np.ndarray | None, sampled: np.ndarray) -> np.ndarray | None:
        column = self.table.roles.get("population")
        if column is None:
            return None
        population = read_population(column, self.labels, self.codes)
        self._suspect(self._cells(column))
        refuse_too_few_people(population, sample_size, sampled, column.name, self.labels)
        return population

    def _cells(self, column: pd.Series, margin: bool = False) -> Cells:
        is_secret = self.declaration.protect is not None
        return Cells.read(column, self.labels, self.codes, margin=margin, is_secret=is_secret)

    def _suspect(self, cells: Cells, sizes: np.ndarray | None = None) -> None:
        if doubt := suspect_codes(cells.column.name, cells.values, self.labels, sizes):
            self.remarks.suspects[cells.name] = doubt

    def _refuse(self, rows: np.ndarray, name: str, problem: str, remedy: str) -> None:
        refuse(rows, self.labels, f"Column {name!r} {problem}", remedy)

    def _response(self, responses: list[Cells], remedy: str, advice: str = "") -> np.ndarray:
        for cells in responses:
            if self.declaration.on_text == "error":
                cells.refuse_text(self.labels, remedy)
            cells.account(np.isnan(cells.values), self.labels, self.remarks, advice)
        return self.formula.response([cells.values for cells in responses], self.labels)

    def _check_size(
        self, cells: Cells, observed: np.ndarray, *, is_variance: bool = False
    ) -> np.ndarray:
        """Refuse a size that is wrong, and return the areas that are lost for want of one.

        With `is_variance` the cells give a sampling variance, in whatever form.
        """
        signed = is_variance and self.declaration.size_option == "limits"
        optional = is_variance and self.declaration.models_variances
        if self.declaration.on_text == "error":
            cells.refuse_text(self.labels)
        if not signed:
            self._refuse(cells.values < 0, cells.name, "is negative", "Correct those cells.")
        empty = cells.empty & observed
        if self.declaration.on_text != "error":
            empty &= cells.column.isna().to_numpy()
        if not optional:
            remedy = f"Fill it in, or empty {self.name!r} too to treat the area as not sampled."
            if is_variance:
                remedy += f" Or supply a variance by giving {_SUPPLY_VARIANCE}."
            self._refuse(empty, cells.name, "is missing", remedy)
        lost = observed & (cells.text if optional else np.isnan(cells.values))
        cells.account(lost, self.labels, self.remarks)
        return lost

    def _finish(self, z: np.ndarray, n: np.ndarray, size: str) -> tuple[np.ndarray, np.ndarray]:
        """Refuse what the family cannot take, and put zeros where there is no sample."""
        observed = ~np.isnan(z)
        extreme = observed & (n > 0) & ((n > _EXTREME) | (n < 1 / _EXTREME))
        self._refuse(extreme, size, "is too extreme to compute with", "Change its units.")
        for fault in self.family.faults(z, n):
            self._refuse(fault.rows, self.name, fault.problem, fault.remedy)
        self._refuse(np.abs(z) > _EXTREME, self.name, "is above 1e40", "Rescale it.")
        sampled = observed & (n > 0)
        return read_only(np.where(sampled, z, 0.0)), read_only(np.where(sampled, n, 0.0))

    def _counts(self, responses: list[Cells], sizes: tuple[Cells, ...]) -> Sample:
        """Read counts, whose weight `n` is their exposure or trials."""
        declaration = self.declaration
        (size,) = sizes
        ends = None
        if declaration.censors:
            (given,) = responses
            ends = censoring.read_ranges(given, declaration)
            responses = [censoring.at_low_ends(censoring.without_no_data(given), ends)]
            size = censoring.without_no_data(size)
            if declaration.protect is None:
                responses = [self._unless_nobody(responses[0], ends, size)]
        if declaration.censored_range or not any(map(censoring.looks_suppressed, responses)):
            z = self._response(responses, TEXT_REMEDY)
        else:
            z = self._response(responses, f"{TEXT_REMEDY} {censoring.REMEDY}", censoring.BIAS)
        self._check_size(size, ~np.isnan(z))
        n = self.family.weight(declaration.size_option, size.values)

        exact = z
        found = None
        if ends is not None:
            exact = np.where(np.isnan(ends.low), z, np.nan)
            most = np.where((n > 0) & ~np.isnan(z), n, np.nan) * self.family.support[1]
            found = censoring.censor(given, ends, most, declaration, self.labels, self.remarks)
        if found is not None:
            z = np.where(np.isnan(found.low), z, (found.low + found.high) / 2)
        additive = ((n, exact),)
        z, n = self._finish(z, n, size.name)
        if declaration.size_option == "exposure":
            population: np.ndarray | None = read_only(size.values)
        else:
            population = self._population(n, n > 0)
        return Sample(z, n, sizes, additive, censoring=found, population=population)

    def _unless_nobody(self, cells: Cells, ends: censoring.Ends, size: Cells) -> Cells:
        """Take a suppressed count of a cell with nobody in it for zero, whatever its range."""
        rows = (ends.low > 0) & (size.values == 0)
        if not rows.any():
            return cells
        where = counted(rows, self.labels)
        self.remarks.notes.append(
            NOBODY_SUPPRESSED.note(column=cells.name, size=size.name, rows=where)
        )
        return replace(cells, values=np.where(rows, 0.0, cells.values))

    def _estimates(self, responses: list[Cells], sizes: tuple[Cells, ...]) -> Sample:
        """Read direct estimates, whose weight `n` is one over their sampling variance."""
        declaration = self.declaration
        name = sizes[0].name
        transform = get_transform(declaration.transform)
        # Smoothing and pooling supply a variance to a row whose own is zero or missing.
        smooth = declaration.models_variances
        given = self._response(responses, TEXT_REMEDY)
        y, k = self._with_sizes(given, sizes)
        if transform.shares:
            # A weighted mean of ones can come out a hair away from 1.
            y = np.where(np.abs(y - 1) < _HAIR_FROM_ONE, 1.0, y)
            y = np.where(np.abs(y) < _HAIR_FROM_ZERO, 0.0, y)
        columns = [cells.values for cells in sizes]
        se = variances.standard_errors(declaration, columns, y, transform, self.remarks)
        if not self.formula.plain_response and len(responses) == 1:
            raw = responses[0].values
            self.remarks.warnings += variances.doubt_scale(self.name, raw, y, se, name)
        if transform != IDENTITY:
            leaving = (se == 0) & (declaration.on_zero_variance == "unsampled") & (not smooth)
            variances.refuse_outside(
                transform, np.where(leaving, np.nan, y), self.labels, self.name
            )
        # A share of 0 or 1 has a variance of 0 by its nature, and its sample size stands in.
        excused = (transform.closed and k is not None) & ((y == 0) | (y == 1))
        zero = self._zeros(se, y, excused, sizes[0])
        with np.errstate(over="ignore"):
            variance = columns[0] if declaration.size_option == "variance" else se**2
        extreme = ~np.isnan(y) & ~zero & (se > 0) & ((se < 1 / _EXTREME_SE) | (se > _EXTREME_SE))
        self._refuse(extreme, name, "is too extreme to compute with", "Change its units.")
        variance = np.where(zero, 0.0, variance)
        sampled = ~np.isnan(y) & (smooth | ~zero | excused)
        population = self._population(k, sampled)

        z = np.where(sampled, y, np.nan)
        modelled = np.where(sampled, variance, np.nan)
        used = modelled.copy()
        slope = np.ones(len(y))
        is_finite_population = k is not None and population is not None
        is_reworked = smooth or transform != IDENTITY or is_finite_population
        if is_reworked and sampled.any():
            found = variances.modelled(
                declaration,
                y[sampled],
                variance[sampled],
                None if k is None else k[sampled],
                None if population is None else population[sampled],
                self.labels[sampled],
                self.remarks,
            )
            z[sampled] = found.z
            modelled[sampled] = found.variance
            used[sampled] = found.used
            slope[sampled] = found.slope
        z, n = self._finish(z, self.family.weight("variance", modelled), name)
        variances.refuse_wide_span(n, self.labels, name)

        sample = Sample(z, n, sizes, _additive(y, k, population), population=population)
        if transform != IDENTITY:
            rescaling = Rescaling(direct=read_only(given), log_jacobian=read_only(np.log(slope)))
            sample = replace(sample, rescaling=rescaling)
        if is_reworked or k is not None:
            shown = Variances(
                given=read_only(np.where(np.isnan(given), np.nan, variance)),
                used=read_only(used),
                sample_size=k,
                smoothed=bool(declaration.smooth_variance),
                pooled=bool(declaration.pool_variance),
            )
            sample = replace(sample, variances=shown)
        return sample

    def _with_sizes(
        self, y: np.ndarray, sizes: tuple[Cells, ...]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the estimates that have all the sizes they need, and any sample sizes."""
        observed = ~np.isnan(y)
        option = self.declaration.size_option
        if option != "sample_size":
            for cells in sizes:
                observed &= ~self._check_size(cells, observed, is_variance=True)
        if option == "limits":
            lower, upper = (cells.values for cells in sizes)
            slack = _LIMITS_SLACK * (upper - lower) + 1e-12 * np.abs(y)
            self._refuse(
                observed & ((lower > upper) | (y < lower - slack) | (y > upper + slack)),
                self.name,
                f"is not between {sizes[0].name!r} and {sizes[1].name!r}",
                "Give the lower limit and then the upper, in the units of the estimate.",
            )
        k = None
        if "sample_size" in self.table.roles:
            cells = self._cells(self.table.roles["sample_size"])
            self._suspect(cells)
            observed &= ~self._check_size(cells, observed)
            remedy = f"Correct it, or empty {self.name!r} to treat the area as not sampled."
            self._refuse(observed & (cells.values == 0), cells.name, "is zero", remedy)
            k = read_only(cells.values)
        return np.where(observed, y, np.nan), k

    def _zeros(self, se: np.ndarray, y: np.ndarray, excused: np.ndarray, size: Cells) -> np.ndarray:
        """Mark the standard errors that are zero, and refuse or report them as declared."""
        declaration = self.declaration
        rounded = variances.rounding_errors(se, y)
        zero = rounded | ((se == 0) & ~np.isnan(y))
        rows = zero & ~excused
        if declaration.models_variances or not rows.any():
            return zero
        problem = "equals the upper limit" if declaration.size_option == "limits" else "is zero"
        if (rounded & rows).any():
            problem += f", or zero but for rounding ({size.values[rounded & rows].max():.2g}),"
        if (rows & Codes((CENSUS_CONTROLLED,)).find(size.column)).any():
            problem += " (-555555555 is the US Census Bureau's code for a controlled estimate)"
        if declaration.on_zero_variance == "error":
            self._refuse(rows, size.name, problem, _ZERO_VARIANCE_REMEDY)
        where = counted(rows, self.labels)
        self.remarks.notes.append(ZERO_VARIANCE.note(column=size.name, problem=problem, rows=where))
        return zero

"""The kinds of results and of their parts. Their names and fields are the file format.

Files of every earlier version must keep opening. So when a class or an attribute is renamed, the
name here stays, and a getter and a builder bridge the two.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from eub_pm._util.notes import Note, Topic
from eub_pm.engines.deferred import Deferred
from eub_pm.engines.ep.integration import Integrated
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.result import FieldIntegral, FieldMaximum, solver_of
from eub_pm.engines.importance.points import Points
from eub_pm.engines.importance.result import PlainDraws
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.engines.nuts.field_draws import FieldDraws
from eub_pm.engines.stack.result import Stacked
from eub_pm.families import Family
from eub_pm.families.kernel.windows import Windows
from eub_pm.families.transforms import IDENTITY, TRANSFORMS
from eub_pm.publish.store import foreign
from eub_pm.publish.store.formulas import StoredFormula, StoredSide, side_text, with_lessons
from eub_pm.publish.store.kind import Kind
from eub_pm.publish.store.tables import TABLE_KINDS
from eub_pm.spec.areas import Areas, Censoring, Display, Rescaling, Variances, read_only
from eub_pm.spec.design import Basis
from eub_pm.spec.formula import Formula
from eub_pm.spec.layout import Layout
from eub_pm.spec.problem import Problem
from eub_pm.spec.side_formula import SideFormula
from eub_pm.spec.structure import Structure
from eub_pm.spec.terms.ar1 import Ar1
from eub_pm.spec.terms.groups import Groups
from eub_pm.spec.terms.spatial import Spatial
from eub_pm.spec.terms.spline import Spline
from eub_pm.spec.terms.trend import Trend
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.geography.graph import Graph

_RESULT = "areas problem seconds warnings method"
_MAXIMUM = f"{_RESULT} theta loglik converged trace"
_SAMPLED = f"{_RESULT} chains layout random_seed accuracy"
_FAMILY = {"family": lambda holder: foreign.NamedFamily.of(holder.family)}


def _areas(z: Any, n: Any, design: Any, **fields: Any) -> Areas:
    return with_lessons(Areas(z=read_only(z), n=read_only(n), design=read_only(design), **fields))


def _maximum_likelihood(integration: Points, **fields: Any) -> MaximumLikelihood:
    return MaximumLikelihood(**fields, integration=Deferred.known(integration))


def _field_maximum(integration: Integrated, summit: Any, **fields: Any) -> FieldMaximum:
    solver = solver_of(fields["areas"], fields["problem"])
    return FieldMaximum(**fields, integration=Deferred.known(integration), solver=solver)


def _field_integral(**fields: Any) -> FieldIntegral:
    return FieldIntegral(**fields, solver=solver_of(fields["areas"], fields["problem"]))


_RESULTS = (
    # An empirical Bayes fit is saved with the points behind its intervals, since the two stacks
    # would place them slightly differently.
    Kind(
        "maximum_likelihood",
        MaximumLikelihood,
        f"{_MAXIMUM} integration",
        {"integration": MaximumLikelihood.points},
        _maximum_likelihood,
    ),
    Kind(
        "field_maximum",
        FieldMaximum,
        f"{_MAXIMUM} layout errors summit fitted integration",
        {"integration": FieldMaximum.integrated, "summit": lambda result: None},
        _field_maximum,
    ),
    Kind("posterior_draws", PlainDraws, _SAMPLED),
    Kind("field_draws", FieldDraws, _SAMPLED),
    Kind("field_integral", FieldIntegral, f"{_SAMPLED} found", build=_field_integral),
    Kind("stack", Stacked, f"{_RESULT} members weights findings"),
    Kind(
        "problem",
        Problem,
        "family n design p typical_nu log_nu_bounds restricted windows",
        _FAMILY,
    ),
    Kind("windows", Windows, "low high most common"),
    Kind("layout", Layout, "n_scales n_correlations n_nu_slopes n_p_slopes"),
    Kind("points", Points, "few many ess"),
    Kind("integration", Integrated, "nodes draws ess converged"),
    Kind("nodes", Nodes, "theta weight precision shift log_density mean variance gamma covariance"),
    Kind("arviz_group", foreign.Draws, "variables coordinates attrs"),
)
_INPUT = (
    Kind(
        "areas",
        Areas,
        "family labels z n design basis formula area_column size_description warnings transform "
        "rescaling variances censoring display covariates size_column notes structure kept "
        "id_columns codes median_sizes",
        _FAMILY,
        _areas,
    ),
    Kind(
        "transform",
        tuple(map(type, (IDENTITY, *TRANSFORMS.values()))),
        "name",
        build=foreign.transform_from,
    ),
    Kind("basis", Basis, "terms centre rotation to_beta"),
    Kind(
        "formula",
        (StoredFormula, Formula),
        "text terms response_name response_columns covariate_columns plain_response",
    ),
    Kind(
        "side_formula",
        (StoredSide, SideFormula),
        "text terms columns centre scale",
        {"text": side_text},
    ),
    Kind("rescaling", Rescaling, "direct log_jacobian"),
    Kind("variances", Variances, "given used sample_size smoothed"),
    Kind("censoring", Censoring, "low high ranges"),
    Kind("display", Display, "names per unit label_column"),
    Kind("note", Note, "topic facts"),
    Kind("topic", Topic, "code for_analysts for_readers blind"),
    Kind("missing_codes", Codes, "values words"),
)
_STRUCTURE = (
    Kind(
        "structure",
        Structure,
        "terms inputs p_design nu_design p_formula nu_formula graph node time time_column "
        "area_ids warnings notes clocks parameters curves",
    ),
    Kind("clock", Clock, "unit order"),
    Kind(
        "graph",
        Graph,
        "ids pairs component lists_islands boundaries",
        {"boundaries": lambda graph: foreign.Outlines.of(graph.boundaries)},
    ),
    Kind("boundaries", foreign.Outlines, "ids wkb lengths crs", build=foreign.boundaries_from),
    Kind("spatial", Spatial, "text columns graph"),
    Kind("trend", Trend, "text columns clock times"),
    Kind("ar1", Ar1, "text columns clock step"),
    Kind("groups", Groups, "text columns"),
    Kind("spline", Spline, "text columns low high mean mixing"),
)


def all_kinds(own_families: Iterable[Family] = ()) -> tuple[Kind, ...]:
    """Return the whole format, able to open fits of the user's `own_families`."""
    find = partial(foreign.family_from, tuple(own_families))
    family = Kind("family", foreign.NamedFamily, "name densities", build=find)
    return (*_RESULTS, *_INPUT, family, *_STRUCTURE, *TABLE_KINDS)

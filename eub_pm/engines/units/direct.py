"""The survey's own figures, for areas and for regions."""

from __future__ import annotations

import numpy as np

from eub_pm.posterior.aggregates.steps import Direct
from eub_pm.spec.units.linking import FEWEST_SHOWN
from eub_pm.spec.units.matched import SurveyAndCensus


def direct_means(units: SurveyAndCensus, values: np.ndarray, group_of: np.ndarray) -> Direct:
    """Return the weighted means of the records' `values`, with linearised standard errors.

    `group_of` gives each of the census's areas a group. With no survey weights, each area's records
    are taken as a simple random sample of it. Clusters are not allowed for.
    """
    survey, groups = units.survey, int(group_of.max()) + 1
    if survey.size is None:
        return Direct(np.full(groups, np.nan), np.full(groups, np.nan))
    inside = (survey.area < len(units.people)) & (survey.size > 0)
    area, values = survey.area[inside], values[inside]
    group, records = group_of[area], np.bincount(area, minlength=len(units.people))
    weight = survey.weight[inside] * survey.size[inside]
    is_stratified = units.declared.weight is None
    if is_stratified:
        weight *= units.people[area] / np.bincount(area, weight)[area]

    def mean_by(codes: np.ndarray, count: int) -> np.ndarray:
        total = np.bincount(codes, weight, count)
        return np.bincount(codes, weight * values, count) / np.where(total > 0, total, np.nan)

    mean, in_group = mean_by(group, groups), np.bincount(group, minlength=groups)
    centre, peers = mean[group], in_group[group]
    if is_stratified:
        has_peers = records[area] > 1
        centre = np.where(has_peers, mean_by(area, len(records))[area], centre)
        peers = np.where(has_peers, records[area], peers)
    unseen = (1 - records / units.unit_count).clip(0)[area] if units.has_sizes else 1.0
    squares = (weight * (values - centre)) ** 2 * unseen * peers / (peers - 1).clip(1)
    total = np.where(in_group >= FEWEST_SHOWN, np.bincount(group, weight, groups), np.nan)
    error = np.sqrt(np.bincount(group, squares, groups)) / total
    return Direct(np.where(np.isnan(total), np.nan, mean), error)

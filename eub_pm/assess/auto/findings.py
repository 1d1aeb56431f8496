"""What helped: each of `auto`'s ingredients, judged by the candidates that differ in it alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eub_pm._util.notes import Note, Topic
from eub_pm.assess.auto.candidates import Candidate
from eub_pm.assess.auto.ingredients import Ingredients
from eub_pm.posterior.result import Result

_CLEAR = 1.645
"""The standard errors by which a change must gain to have helped: a one-sided test at 5%."""
_LEAST_GAIN = 3.0
"""The log density that it must gain, since a small gain's standard error is unreliable."""

HELPED = Topic(
    "auto-helped",
    "It helped to use {ingredient}: the areas were predicted better, by {gain:,.0f} in elpd.",
)
NO_GAIN = Topic("auto-no-gain", "There was no clear gain from {ingredients}.")
NOTHING_HELPED = Topic("auto-nothing-helped", "Nothing clearly helped. Tried: {ingredients}.")


def what_helped(ingredients: Ingredients, members: Mapping[Candidate, Result]) -> tuple[Note, ...]:
    """Say what helped, most first; then what was settled beforehand; then what did not help."""
    helped, idle = {}, []
    for words, without in _ingredients(ingredients).items():
        gain = _gain(members, without)
        if gain is None:
            continue
        standard_error = gain.std() * np.sqrt(len(gain))
        if gain.sum() > max(_CLEAR * standard_error, _LEAST_GAIN):
            helped[words] = float(gain.sum())
        else:
            idle.append(words)
    best_first = sorted(helped, key=lambda words: -helped[words])
    notes = [HELPED.note(ingredient=words, gain=helped[words]) for words in best_first]
    notes += ingredients.notes
    if idle:
        topic = NO_GAIN if helped else NOTHING_HELPED
        notes.append(topic.note(ingredients="; ".join(idle)))
    return tuple(notes)


def _ingredients(ingredients: Ingredients) -> dict[str, dict]:
    """Return each ingredient in plain words, with the change to a candidate that takes it out."""
    shared = " and ".join(f"the {words}" for words in dict.fromkeys(ingredients.terms.values()))
    strata = " and ".join(ingredients.declaration.stratum_names)
    curves = []
    if ingredients.curved:
        curves.append(f"curves in {', '.join(ingredients.curved)}")
    if ingredients.size_is_new:
        curves.append("the areas' size as a covariate")
    return {
        shared: {"terms": False},
        f"patterns that differ by {strata}": {"by_stratum": False},
        " and ".join(curves): {"curves": False},
        "the uncertain prior, under which only some areas stand out": {"uncertain": False},
        "area effects whose spread changes with size": {"nu_by_size": False},
        "a chance of standing out that changes with size": {"p_by_size": False},
        f"the {ingredients.scales[-1]} scale": {"scale": ingredients.scales[0]},
    }


def _gain(members: Mapping[Candidate, Result], without: dict) -> np.ndarray | None:
    """Return each row's gain in elpd, from the best candidate without a thing to the best with."""
    lacking = {candidate: replace(candidate, **without) for candidate in members}
    having = [each for each in members if lacking[each] != each and lacking[each] in members]
    if not having:
        return None

    def best(candidates: list[Candidate]) -> np.ndarray:
        return max((members[each].leave_one_out.elpd for each in candidates), key=np.sum)

    return best(having) - best([lacking[each] for each in having])

"""Commands that several tests share."""

import shlex

MODEL = "--formula 'y ~ x' --family poisson --exposure size --area id"
FIT = f"fit areas.csv {MODEL} --seed 1"
QUICK = f"{FIT} --cmse naive"


def overridden(command, options):
    """The command with more options, which replace any that it has already."""
    words, more = shlex.split(command), shlex.split(options)
    for flag in {word for word in more if word.startswith("--")} & set(words):
        at = words.index(flag)
        del words[at : at + 2]
    return shlex.join([*words, *more])

"""Running the command in this process, as a shell would in an empty folder."""

import io
import shlex
import sys
from typing import NamedTuple

import pandas as pd
import pytest

from eub_pm.cli import main
from tests.spec.support import areas


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out), index_col=0)

    @property
    def refusal(self):
        """The one message of a command that refused its input and wrote no table."""
        assert (self.code, self.out) == (2, ""), self.err
        (line,) = self.err.splitlines()
        assert line.startswith("Error: ")
        return line


@pytest.fixture
def data(tmp_path):
    """Thirty Poisson areas, which are also in the file areas.csv."""
    table = areas("poisson")
    table.to_csv(tmp_path / "areas.csv", index=False)
    return table


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(words, *more, stdin=b"", code=None):
        monkeypatch.setattr(sys, "argv", ["eub-pm", *shlex.split(words), *map(str, more)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        outcome = Outcome(stop.value.code, *capsys.readouterr())
        assert code in (None, outcome.code), outcome.err
        return outcome

    return command

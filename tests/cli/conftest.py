import collections

import pytest

from cirq_noisy_ae.cli.main import main

Ended = collections.namedtuple("Ended", "status out err")

# Counts as expected, to the nearest shot, for θ = 0.3 and a survival of 0.95.
TABLE = "depth,shots,good\n0,4000,349\n1,4000,2432\n2,4000,3787\n4,4000,966\n8,4000,2948\n"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in a folder that holds counts.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text(TABLE)

    def run_line(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return Ended(stop.value.code, *capsys.readouterr())

    return run_line

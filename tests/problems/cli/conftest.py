"""The command line, run in this process and in an empty folder."""

import pytest

from paramsolve.problems.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0):
        with pytest.raises(SystemExit) as done:
            main([*line.split(), *more])
        output = "".join(capsys.readouterr())
        assert done.value.code == code, output
        return output

    return run

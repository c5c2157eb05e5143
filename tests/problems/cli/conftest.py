"""The command line, run in this process and in an empty folder."""

import pytest

from paramsolve.problems.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The plots are still drawn. Arranging their labels would take as long as many a job here.
    monkeypatch.setattr("matplotlib.figure.Figure.get_layout_engine", lambda figure: None)

    def run(line, *more, code=0):
        with pytest.raises(SystemExit) as done:
            main([*line.split(), *more])
        output = "".join(capsys.readouterr())
        assert done.value.code == code, output
        return output

    return run

import pytest
from support.sweeping import SCENARIO

from simrel.experiments.sweep import point, table


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "unit.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes far longer than these sweeps do."""
    encode = table.encode
    monkeypatch.setattr(
        table, "encode", lambda study, ending: b"" if ending == ".png" else encode(study, ending)
    )


@pytest.fixture
def simulated(monkeypatch):
    """The systems that were simulated in this process."""
    systems, run = [], point.run
    monkeypatch.setattr(point, "run", lambda system, *rest: (systems.append(system), run(system, *rest))[1])
    return systems

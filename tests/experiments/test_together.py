"""Every command, on models that mix rules, modes, sets, tanks, schedules and maintenance."""

import pytest
from support.random_plants import plant_scenario

import simrel
from simrel.files.scenario import from_data

MEASURES = ["mean_availability(6)", "availability(3)", "failures(6)"]
QUICK = {"measures": MEASURES[:1], "replications": 20, "seed": 1, "jobs": 1, "exact": False}


@pytest.mark.parametrize("seed", range(3))
def test_each_command_gives_a_result_or_a_refusal(seed, tmp_path):
    """Exact values are held to 6 standard errors: a false-alarm rate under 1e-6."""
    data = plant_scenario(seed) | {
        "parameters": {"rate": 0.5},
        "uncertain": {"rate": "uniform(low=0.2, high=1)"},
    }
    data["components"]["extra"] = {"life": "exponential(rate=rate)", "repair": "fixed(1)"}
    data["system"]["up"] = f"extra and ({data['system']['up']})"
    model, saved = from_data(data), tmp_path / "result.json"
    commands = [
        lambda: simrel.trace(model, 6, seed=1, save=tmp_path / "trace.html"),
        lambda: simrel.cut_sets(model, at=3, top=3),
        lambda: simrel.check(model, {MEASURES[0]: 0.5}, **QUICK),
        lambda: simrel.sweep(model, {"rate": [0.5, 1]}, **QUICK),
        lambda: simrel.solve(model, "rate", (0.1, 1), target=f"{MEASURES[0]} = 2", **QUICK),
        lambda: simrel.uncertainty(model, draws=16, **QUICK),
        lambda: simrel.states(model),
        lambda: simrel.derive(model),
    ]
    for command in commands:
        try:
            assert str(command())
        except simrel.InputError as refusal:
            assert 0 < len(str(refusal)) < 600
    try:
        found = simrel.simulate(model, MEASURES, replications=2000, seed=1, save=saved)
    except simrel.InputError as refusal:
        assert "at time" in str(refusal)  # the rules loop, or a formula has no value in some state
        return
    assert simrel.load_result(saved).model == model
    for own in found.values():
        if own.exact is not None and own.std_error:
            assert abs(own.estimate - own.exact) < 6 * own.std_error

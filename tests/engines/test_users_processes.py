"""Users' own SimPy processes inside a model."""

import pytest
import simpy

import simrel

UNREPAIRED = simrel.Model(components={"pump": {"life": "exponential(rate=1)"}}, variables={"calls": 0})


def mechanic(env, plant):
    while True:
        yield plant.until("pump == 0")
        yield env.timeout(plant.rng.exponential(0.25))
        plant.do("renew(pump)", "calls = calls + 1")


def test_a_process_repairs_as_a_crew_would_and_no_exact_value_is_claimed():
    """A(t) = 0.8 + 0.2 exp(-5t). Each bound fails a right simulator once in 150,000."""
    truths = {"availability": 0.8, "availability(0.2)": 0.8 + 0.2 / 2.718281828, "failure_frequency": 0.8}
    found = simrel.simulate(UNREPAIRED, list(truths), processes=[mechanic], precision=0.03, seed=1, jobs=1)
    for key, truth in truths.items():
        assert found[key].exact is None and found[key].converged
        assert abs(found[key].estimate - truth) < 4.5 * found[key].std_error


def test_the_result_is_the_same_for_any_number_of_workers():
    one, two = (
        simrel.simulate(
            UNREPAIRED, "average(calls, 5)", processes=[mechanic], replications=600, seed=3, jobs=n
        )
        for n in (1, 2)
    )
    assert one["average(calls, 5)"] == two["average(calls, 5)"]


def test_resources_and_interrupts_behave_as_in_simpy():
    """Both pumps fail at 2 and share one crane. The first lift is broken off at 3, the second ends at 7."""
    model = simrel.Model(components={"pump": {"count": 2, "life": "fixed(2)"}}, system={"up": "pump >= 1"})
    seen = []

    def lift(env, plant, crane, n):
        with crane.request() as turn:
            yield turn
            try:
                yield env.timeout(4)
                plant.do(f"renew(pump[{n}])")
            except simpy.Interrupt as interrupt:
                seen.append(interrupt.cause)
        seen.append((n, env.now, plant.value("down(pump)")))

    def foreman(env, plant):
        crane = simpy.Resource(env)
        yield plant.on("pump.failed")
        first, _ = (env.process(lift(env, plant, crane, n)) for n in (1, 2))
        yield env.timeout(1)
        first.interrupt("wind")

    history = simrel.trace(model, until=8, processes=[foreman], seed=1)
    assert seen == ["wind", (1, 3, 2), (2, 7, 1)]
    assert [(row.time, row.up) for row in history.rows[-2:]] == [(2, False), (7, True)]


def test_an_exception_is_shown_with_the_seed():
    def careless(env, plant):
        yield env.timeout(1.5)
        raise KeyError("valve")

    with pytest.raises(Exception, match=r"KeyError\('valve'\) at time 1.5 of history \d+.*seed.77") as caught:
        simrel.simulate(UNREPAIRED, "availability(3)", processes=[careless], seed=77, jobs=1)
    assert isinstance(caught.value.__cause__, KeyError)


def test_the_compiled_engine_is_refused():
    with pytest.raises(simrel.InputError, match="SimPy"):
        simrel.simulate(UNREPAIRED, processes=[mechanic], engine="compiled")

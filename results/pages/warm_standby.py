"""Zhang and Jiang: the 16 state probabilities, the measures, R(t), and the two special cases."""

from pages.page import Page, number
from simrel.baselines.papers.warm_standby import STATES, WarmStandby

SCENARIO = "warm_standby"


def parameters(system: WarmStandby) -> dict[str, float]:
    rates = {"lambda": system.service, "nu": system.standby, "mu": system.repair}
    units = {f"{name}{i}": rate for name, three in rates.items() for i, rate in enumerate(three, 1)}
    return {"lambda": system.lam, "mu": system.mu, **units}


def fill(page: Page) -> None:
    system = WarmStandby()
    printed = system.measures(system.printed_probabilities())["availability"]
    page.text(f"""
        # Zhang and Jiang: warm standby with a switch that can fail

        "Reliability analysis of three different components warm standby repairable system with continuous
        switch lifetime". The paper gives formulas and no numbers, so "printed" is its closed form at the
        rates of the scenario `warm_standby`.

        ## What does not hold

        The paper's generator is right. Its closed forms, in our copy, are not; each slip is of the kind that
        a copy could have made.

        - The state probabilities give an availability of {printed:.4f}. Five mends put them right: τ2 for δ2
          in ω5; μ1 μ τ1 τ5 ω7 as the numerator of π3; ω7 for the undefined ω9 in π7; σ + ν3 μ3 τ3 ω3 for ω7
          in π11; and τ5 for τ3 in π14.
        - R*(s) gives an MTTFF of {system.printed_reliability_transform(0):.2f}. Two mends put it right: the
          first fraction multiplies the bracket, and the second term of K0 is δ3 (δ1 δ6 − λ1 μ1)(δ4 δ5 + λ1
          μ1).

        ## State probabilities
        """)
    states(page, system)
    page.text("## Measures")
    measures(page, system)
    page.text("## Reliability")
    curve = page.simulate(SCENARIO, ["reliability(0:150:5)"])
    page.plot(curve.plot(), "reliability", "R(t), simulated and exact")
    points = {f"reliability({t})": system.reliability(t) for t in (1, 10, 50, 100)}
    result = page.simulate(SCENARIO, points)
    page.table(
        ["", "from the paper's generator", "exact", "simulated"],
        ([key, number(value), *page.both(result[key])] for key, value in points.items()),
    )
    page.text("## A perfect switch\n\nλ = 0.")
    measures(page, WarmStandby(lam=0.0))
    page.text("## Identical units\n\nAll three have the rates of a1.")
    measures(page, WarmStandby(service=(0.1,) * 3, standby=(0.03,) * 3, repair=(1.0,) * 3))


def states(page: Page, system: WarmStandby) -> None:
    texts, names = [], []
    for switch, units in STATES:
        failed = {"switch": switch, **{f"a{i}": i in units for i in "123"}}
        texts.append(f"probability({' and '.join('not ' * down + name for name, down in failed.items())})")
        names.append(", ".join(name for name, down in failed.items() if down) or "none")
    result = page.simulate(SCENARIO, texts, precision=0.05)
    columns = zip(names, system.printed_probabilities(), system.probabilities(), texts, strict=True)
    page.table(
        ["state", "failed", "printed", "mended", "exact", "simulated"],
        (
            [n, name, number(printed), number(mended), *page.both(result[text])]
            for n, (name, printed, mended, text) in enumerate(columns)
        ),
    )


def measures(page: Page, system: WarmStandby) -> None:
    printed, mended = system.measures(system.printed_probabilities()), system.measures()
    for key, s in {"mttff": 0, "transform(reliability, 0.1)": 0.1}.items():
        printed[key], mended[key] = system.printed_reliability_transform(s), system.reliability_transform(s)
    result = page.simulate(SCENARIO, mended, parameters(system))
    page.table(
        ["", "printed", "mended", "exact", "simulated"],
        ([key, number(printed[key]), number(mended[key]), *page.both(result[key])] for key in mended),
    )

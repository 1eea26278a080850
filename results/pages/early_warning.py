"""Zhou, Wei and Lu: p0(t), and Table 1 as printed and corrected."""

from matplotlib.figure import Figure

import simrel
from pages.page import Page, number
from simrel.baselines.papers import early_warning as paper

SCENARIO = "early_warning"
LAM, MU, T = 0.25, 0.75, 40
HIGHEST_RATE = 1000


def fill(page: Page) -> None:
    slow = simrel.exact(SCENARIO, measures=["p0", "probability(pair.both, 5:15:0.1)"], set={"mu": 0.1})
    lowest = min((found for found in slow.values() if found.curve), key=lambda found: found.exact)
    page.text(f"""
        # Zhou, Wei and Lu: two parallel units with an early warning

        "Study of reliability of parallel redundant repairable system with two identical components under
        early warning state" (2020), doi:10.7511/dllgxb202003014. Scenario: `early_warning`. p0(t) is the
        chance that both units are good.

        ## What does not hold

        - Equation (12) takes the probabilities to add up to 1 without the warning state. So (26), (27) and
          Table 1 solve another system than the model, (1) to (8). The limit of p0 is μ / (2(λ + μ)), not μ /
          (2λ + μ).
        - Theorem 1 says that p0(t) stays above its limit. At λ = {LAM} and μ = 0.1 it is
          {slow["p0"].exact - lowest.exact:.4f} below, at t = {lowest.at:.1f}.
        - Theorem 2 says that some repair rate brings p0(T) to any value short of 1. None brings p0({T}) much
          above 1/2, as no repair leads out of the warning state.

        ## p0(t)

        λ = {LAM}, μ = {MU}.
        """)
    rows = [
        (f"probability(pair.both, {t})", t, paper.printed_p0(t, LAM, MU), paper.p0(t, LAM, MU))
        for t in (1, 2, 4, 10)
    ]
    rows.append(("p0", "∞", paper.printed_limit(LAM, MU), paper.limit(LAM, MU)))
    result = page.simulate(SCENARIO, [row[0] for row in rows], precision=0.005)
    page.table(
        ["t", "printed", "mended", "exact", "simulated"],
        (
            [t, number(printed, 6), number(mended, 6), *page.both(result[key], 6)]
            for key, t, printed, mended in rows
        ),
    )
    page.plot(curve(page, MU), "p0", "p0(t): the model against equation (26)")
    table_1(page)


def curve(page: Page, mu: float) -> Figure:
    result = page.simulate(SCENARIO, ["probability(pair.both, 0:20:0.25)"], {"mu": mu})
    figure = result.plot()
    axes, times = figure.axes[0], [found.at for found in result.values()]
    axes.plot(
        times, [paper.printed_p0(t, LAM, mu) for t in times], ":", color="#D55E00", label="equation (26)"
    )
    axes.set_ylabel("p0(t)")
    axes.legend(frameon=False, fontsize=8)
    return figure


def table_1(page: Page) -> None:
    page.text(f"""
        ## Table 1: the repair rate that gives p0({T}) a wanted value

        λ = {LAM}. `simrel.solve` looks for μ up to {HIGHEST_RATE}.
        """)
    measure, rows = f"probability(pair.both, {T})", []
    for target, printed in paper.PRINTED_TABLE_1.items():
        reached = simrel.exact(SCENARIO, measures=[measure], set={"mu": printed})[measure].exact
        mu = simrel.solve(
            SCENARIO, "mu", between=(0.001, HIGHEST_RATE), target=f"{measure} = {target}"
        ).solution.value
        cells = ["none", ""]
        if mu is not None:
            cells = [f"{mu:.6f}", page.simulated(page.simulate(SCENARIO, [measure], {"mu": mu})[measure])]
        rows.append([target, f"{printed:.4f}", f"{reached:.6f}", *cells])
    page.table(["wanted", "printed μ", f"exact p0({T}) there", "right μ", f"simulated p0({T}) there"], rows)

"""Wu, Tang and Zhang: Tables 1 to 5, Figures 2 and 3, and times that are not exponential."""

import simrel
from pages.page import SEED, Page, number
from simrel.baselines.papers import bilevel
from simrel.baselines.papers import bilevel_tables as tables
from simrel.baselines.papers.bilevel import Bilevel, State

SCENARIO = "bilevel_2_of_3"
MEASURES = {
    "availability": "availability",
    "failure_frequency": "failure_frequency",
    "failed_units": "average(down(unit))",
    "utilisation": "average(unit) / n",
    "ordinary_busy": "average(busy(ordinary))",
    "skilled_busy": "average(busy(skilled))",
}
AT_WORK = ["busy(ordinary) + busy(skilled) == 0", "busy(ordinary) == 1", "busy(skilled) == 1"]
MAIN = ["availability", "failure_frequency", "mttff"]


def parameters(system: Bilevel) -> dict[str, float]:
    return {"lambda" if name == "lam" else name: value for name, value in vars(system).items()}


def fill(page: Page) -> None:
    page.text("""
        # Wu, Tang and Zhang: k-out-of-n with bi-level repair

        "Reliability analysis of an k/n(G) system with bi-level repair strategy" (2018),
        doi:10.13383/j.cnki.jse.2018.06.014. Scenario: `bilevel_2_of_3`. In state (i, j), i units are failed,
        and nobody (j = 0), the ordinary repairman (1) or the skilled one (2) is at work.
        """)
    faults(page)
    page.text("## Table 1: 5-out-of-18\n\nλ = 0.4, μ1 = 2.5, μ = 3.5, r = 4, s = 12.")
    long_run(page, tables.TOWERS, tables.TABLE_1_STATES, tables.TABLE_1_MEASURES)
    page.text("The paper's Figure 2, over failure rates and thresholds of our choice:")
    simrel.sweep(
        SCENARIO,
        {"lambda": "0.3:0.7:0.05", "s": [6, 9, 12]},
        measures=[
            MEASURES[key] for key in ("availability", "failure_frequency", "failed_units", "skilled_busy")
        ],
        set={name: value for name, value in parameters(tables.TOWERS).items() if name not in ("lambda", "s")},
        precision=0.03,
        seed=SEED,
        save=page.plot_path("thresholds", "Four measures against the failure rate, for three values of s"),
    )
    page.text("## Table 2: its MTTFF from each state")
    starts = {state: first_failure(page, tables.TOWERS, state) for state in tables.TABLE_2}
    page.table(
        ["start", "printed", "exact", "simulated"],
        (
            [state, f"{tables.TABLE_2[state]:.8f}", f"{found.exact:.8f}", page.simulated(found)]
            for state, found in starts.items()
        ),
    )
    page.text("## Table 3: 1-out-of-12\n\nλ = 0.1, μ1 = 0.5, μ = 0.7, r = 4, s = 8.")
    long_run(page, tables.MACHINES, tables.TABLE_3_STATES, tables.TABLE_3_MEASURES, tables.TABLE_3_MTTFF)
    table_4(page)
    table_5(page)
    other_laws(page)


def faults(page: Page) -> None:
    equal, rates = Bilevel(r=2, s=2), (4, 3, 0.55, 2.5)
    printed = equal.measures(equal.printed_probabilities())["availability"]
    found = page.simulate(SCENARIO, ["availability"], parameters(equal), precision=0.005)["availability"]
    page.text(f"""
        ## What does not hold

        - The closed form fails at r = s, which the paper allows. For 2-out-of-3 at r = s = 2 it gives an
          availability of {printed:.4f}; the exact value is {found.exact:.4f}, and simulation gives
          {page.simulated(found)}.
        - In Table 4 the paper's own columns are off, and in Table 5 its simulation is.
        - Three slips may be our copy's. Table 3's MTTFF is a thousand times too small. Equations (7) to (10)
          give the skilled repairman the ordinary one's rate. The textbook frequency of Example 3 lacks an
          exponent −1, and so gives {bilevel.printed_textbook_frequency(*rates):.0f} for
          {bilevel.textbook_frequency(*rates):.6f} at n = 4.
        """)


def first_failure(page: Page, system: Bilevel, state: State) -> simrel.Estimate:
    start = {"failed": state[0], "on_duty": min(state[1], 1)}
    return page.simulate(SCENARIO, ["mttff"], parameters(system) | start)["mttff"]


def long_run(
    page: Page,
    system: Bilevel,
    states: dict[State, float],
    measures: dict[str, float],
    mttff: float | None = None,
) -> None:
    texts = {f"p({i}, {j})": f"probability(down(unit) == {i} and {AT_WORK[j]})" for i, j in states} | MEASURES
    result = page.simulate(SCENARIO, texts.values(), parameters(system), precision=0.05)
    found = [result[text] for text in texts.values()]
    rows = list(zip(texts, [*states.values(), *measures.values()], found, strict=True))
    if mttff:
        rows.append(("mttff", mttff, first_failure(page, system, (0, 0))))
    page.table(
        ["", "printed", "exact", "simulated"],
        ([name, f"{printed:.8f}", f"{one.exact:.8f}", page.simulated(one)] for name, printed, one in rows),
    )


def table_4(page: Page) -> None:
    page.text("""
        ## Table 4: 3-out-of-n with one repair rate

        λ = 0.55, μ = 2.5, r = 1. The paper prints its own values beside a textbook's. A is the availability,
        and f the failure frequency.
        """)
    rows = []
    for n, printed in tables.TABLE_4.items():
        result = page.simulate(SCENARIO, MAIN[:2], parameters(tables.one_rate(n)), precision=0.005)
        own_a, book_a, own_f, book_f = (f"{value:.6f}" for value in printed)
        a, f = ([f"{found.exact:.6f}", page.simulated(found)] for found in result.values())
        rows.append([n, own_a, book_a, *a, own_f, book_f, *f])
    page.table(
        ["n", *(f"{m}, {kind}" for m in "Af" for kind in ("paper", "textbook", "exact", "simulated"))], rows
    )


def table_5(page: Page) -> None:
    a, f = ([row[i] / row[i + 1] - 1 for row in tables.TABLE_5.values()] for i in (0, 2))
    page.text(f"""
        ## Table 5: 2-out-of-3, 500 000 runs

        [The full check has a page of its own.](table5.md) The paper's theory is right. Its simulation is
        {-max(a):.1%} to {-min(a):.1%} low on availability and {min(f):.0%} to {max(f):.0%} high on frequency,
        far more than chance explains at that many runs.
        """)
    simrel.sweep(
        SCENARIO,
        {"lambda": list(tables.TABLE_5)},
        measures=MAIN[:2],
        replications=500_000,
        seed=SEED,
        save=page.plot_path("table5", "Availability and failure frequency against the failure rate"),
    )


def other_laws(page: Page) -> None:
    page.text("""
        ## When the times are not exponential

        Table 5's system at λ = 0.5, with the same means (`bilevel_2_of_3_weibull`). Lives are Weibull, and
        repairs lognormal with the given coefficient of variation. In brackets is the change from the
        exponential system.
        """)
    base = simrel.exact(SCENARIO, measures=MAIN)
    rows = [["exponential", "exponential", *(number(found.exact, 6) for found in base.values())]]
    for shape, cv in [(1, 0.1), (1, 1), (1, 3), (0.7, 1), (2, 1), (4, 1), (2, 0.5)]:
        result = page.simulate("bilevel_2_of_3_weibull", MAIN, {"shape": shape, "cv": cv}, precision=0.005)
        cells = [
            f"{page.simulated(found)} ({found.value / base[key].exact - 1:+.1%})"
            for key, found in result.items()
        ]
        rows.append([f"shape {shape}", f"cv {cv}", *cells])
    page.table(["life", "repair", *MAIN], rows)

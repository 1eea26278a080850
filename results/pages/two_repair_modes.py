"""Zhou, Lu and Wang: the five p_j(t), and their convergence as a step hazard approaches a smooth one."""

import numpy as np
from matplotlib.figure import Figure

import simrel
from pages.page import Page, number
from simrel.baselines.papers import two_repair_modes as paper

LAM = MU = 0.5
END, STEPS = 8, (2, 4, 8, 16, 32, 64)


def smooth_rate(age: np.ndarray) -> np.ndarray:
    return 0.5 + age / (1 + age)


def probability(state: str, when: object = None) -> str:
    return f"probability(machine.{state})" if when is None else f"probability(machine.{state}, {when})"


def fill(page: Page) -> None:
    page.text(f"""
        # Zhou, Lu and Wang: a major and a minor repair

        "Study of solution of repairable system with two types of repair facilities" (2017),
        doi:10.7511/dllgxb201704014. Scenario: `two_repair_modes`. The paper prints plots and no numbers, so
        "printed" is the solution of its equations (19) to (24). We found no result that does not hold.

        ## The five p_j(t)

        λ = μ = {LAM}.
        """)
    curves = page.simulate("two_repair_modes", [probability(state, "0:12:0.25") for state in paper.STATES])
    page.plot(curves.plot(), "states", "The chance of each state against time")
    repair = simrel.exponential(rate=MU)
    printed = {2: paper.probabilities(2, LAM, MU), None: paper.limits(LAM, MU, repair, repair)}
    rows = [(t, *pair) for t, values in printed.items() for pair in zip(paper.STATES, values, strict=True)]
    result = page.simulate(
        "two_repair_modes", [probability(state, t) for t, state, _ in rows], precision=0.005
    )
    page.table(
        ["t", "state", "printed", "exact", "simulated"],
        (
            [t or "∞", state, number(value), *page.both(result[probability(state, t)])]
            for t, state, value in rows
        ),
    )
    convergence(page)


def curves(repair: simrel.Distribution) -> np.ndarray:
    """The exact p_j(t), a row for each state, when both repairs have this law."""
    measures = [probability(state, "0.5:12:0.5") for state in paper.STATES]
    result = simrel.exact(
        "two_repair_modes_hazard", measures=measures, set={"major_repair": repair, "minor_repair": repair}
    )
    return np.reshape([found.exact for found in result.values()], (len(paper.STATES), -1))


def convergence(page: Page) -> None:
    page.text(f"""
        ## Steps that approach a smooth hazard

        The paper proves that the solution converges, and tries only constant rates. Here both repairs have
        the hazard 0.5 + x / (1 + x). As in its section 2, each of n equal steps up to x = {END} takes the
        highest rate on it, and the last takes the limit. The table gives the largest error of each exact
        p_j(t) over t = 0.5, 1, …, 12.
        """)
    laws = {n: paper.stepped(smooth_rate, END, n, 1.5) for n in STEPS} | {
        "smooth": simrel.hazard(rate=smooth_rate)
    }
    smooth = curves(laws["smooth"])
    errors = {n: np.abs(curves(laws[n]) - smooth).max(axis=1) for n in STEPS}
    key, rows = probability("normal", 4), []
    for n, law in laws.items():
        found = page.simulate(
            "two_repair_modes_hazard", [key], {"major_repair": law, "minor_repair": law}, precision=0.005
        )[key]
        cells = [f"{error:.5f}" for error in errors[n]] if n in errors else [""] * len(paper.STATES)
        rows.append([n, *cells, *page.both(found, 6)])
    page.table(["n", *paper.STATES, "exact p0(4)", "simulated p0(4)"], rows)
    ratio = errors[STEPS[-2]].max() / errors[STEPS[-1]].max()
    page.text(
        f"The last halving of the steps divides the error by {ratio:.2f}: convergence is of first order."
    )

    figure = Figure(figsize=(5.2, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="steps n", ylabel="largest error of p_j(t)")
    for state, column, marker in zip(paper.STATES, np.array(list(errors.values())).T, "os^Dx", strict=True):
        axes.loglog(STEPS, column, marker=marker, fillstyle="none", linewidth=1, label=state)
    axes.set_xticks(STEPS, map(str, STEPS))
    axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    axes.legend(frameon=False)
    page.plot(figure, "convergence", "The error against the number of steps")

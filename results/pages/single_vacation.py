"""Tang and Liu: availability, frequency, waiting time and both transforms, for several laws."""

import simrel
from pages.page import SEED, Page, number
from simrel import exponential, fixed, gamma, lognormal, triangular, uniform, weibull
from simrel.baselines.papers.single_vacation import SingleVacation

SCENARIO = "single_vacation"
S = 0.2
CASES = {
    "The bundled laws": SingleVacation(
        weibull(shape=2, scale=10), lognormal(mean=1.5, sd=1), gamma(shape=3, mean=6)
    ),
    "Exponential times": SingleVacation(exponential(mean=9), exponential(mean=1.5), exponential(mean=6)),
    "Early failures and a fixed vacation": SingleVacation(
        weibull(shape=0.8, mean=9), triangular(low=0.5, mode=1, high=3), fixed(6)
    ),
    "A fixed life and repair": SingleVacation(fixed(9), fixed(1.5), uniform(low=0, high=12)),
}


def fill(page: Page) -> None:
    page.text(f"""
        # Tang and Liu: a repairman's single vacation

        "Reliability analysis of one unit repairable system with repairman vacation", Acta Automatica Sinica.
        Scenario: `single_vacation`. X is the life, Y the repair and V the vacation. The paper gives formulas
        and no numbers, so "printed" is its formula at laws of our choice. We found nothing that does not
        hold.

        The transforms are at s = {S}. The paper's m(s) is that of dM(t), which is s times that of M(t).
        """)
    for title, system in CASES.items():
        page.text(f"## {title}\n\nX = `{system.life}`, Y = `{system.repair}`, V = `{system.vacation}`.")
        rows = [
            ("availability, (2)", "availability", system.availability()),
            ("failure frequency, (5)", "failure_frequency", system.failure_frequency()),
            ("MTTFF, Theorem 1", "mttff", system.mttff()),
            (
                "mean wait, Remark 1",
                "average(down(unit) - busy(repairman)) / failure_frequency",
                system.mean_wait(),
            ),
            ("a*(s), (1)", f"transform(availability, {S})", system.availability_transform(S)),
            ("m(s), (4)", f"{S} * transform(failures, {S})", system.failures_transform(S)),
        ]
        laws = {"X": system.life, "Y": system.repair, "V": system.vacation}
        result = page.simulate(SCENARIO, [text for _, text, _ in rows], laws, precision=0.005)
        page.table(
            ["", "printed", "exact", "simulated"],
            ([name, number(printed), *page.both(result[text])] for name, text, printed in rows),
        )
    page.text(
        "## Curves\n\nA(t) and M(t) for the bundled laws, of which the paper gives only the transforms."
    )
    curves = page.simulate(SCENARIO, ["availability(0:40:0.5)", "failures(0:40:0.5)"])
    page.plot(curves.plot(), "curves", "Availability and the mean number of failures against time")
    page.text(
        "How long may the repairman stay away? The bundled system, against the mean of its gamma vacation:"
    )
    model = simrel.load(SCENARIO)
    laws = {**model.parameters, "mean_vacation": 6, "V": "gamma(shape=3, mean=mean_vacation)"}
    simrel.sweep(
        simrel.Model(parameters=laws, components=model.components, crews=model.crews),
        {"mean_vacation": "1:15:1"},
        measures=["availability", "failure_frequency"],
        seed=SEED,
        save=page.plot_path("length", "Availability and failure frequency against the mean vacation"),
    )

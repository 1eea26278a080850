"""Whether each measure is precise and trusted enough, and what each source must add if not."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from scipy.special import ndtri

from simrel.estimators.intervals import THIN, Interval
from simrel.estimators.quantities import Doubt, variance
from simrel.model.expressions.terms import Measure

# Looser than this, an estimate rests on under a hundred events, and its interval cannot be trusted.
LOOSEST = 0.2
# A doubt that is smaller than this share of the half-width takes less than a point off the coverage.
NEGLIGIBLE = 0.2
TINY, ABSORBED = 0.05, 0.1  # of the half-width that is asked for
# Asking for a little more than seems needed saves rounds, and so chances to stop on a lucky one.
MARGIN = 1.1


@dataclass
class Want:
    """How many times its present size a source should be, and whether its histories must be ``longer``.

    ``hopeless`` says that all who ask have a doubt that nothing cures. ``foreseen`` is the factor by the
    standard errors alone. It is the better forecast, since what widens a young interval soon falls away.
    """

    factor: float = 1.0
    longer: bool = False
    hopeless: bool = True
    foreseen: float = 1.0


@dataclass
class Judgement:
    """Whether a measure's half-width is within its target, and the doubts that matter."""

    precise: bool
    target: float = 0.0
    doubts: list[tuple[str | None, Doubt]] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.precise and not self.doubts


def absorb(found: Interval, precision: float) -> Interval:
    """Widen the interval by the doubts that are large against it, yet tiny against the precision.

    In a periodic system the error falls as fast as the bound on what has not been seen, so that no amount of
    running would make such a doubt negligible.
    """
    least, most = NEGLIGIBLE * found.half_width, ABSORBED * min(precision, LOOSEST) * found.scale
    tiny = [pair for pair in found.doubts if pair[1].bounded and least < pair[1].size <= most]
    if not tiny:
        return found
    rest = [pair for pair in found.doubts if pair not in tiny]
    return replace(found.widened(sum(doubt.size for _, doubt in tiny)), doubts=rest)


def judge(
    measures: Sequence[Measure], found: Mapping[str, Interval], precision: float
) -> dict[str, Judgement]:
    """A curve's points are held to its largest scale, and their doubts to its widest interval."""
    scales: dict[str, float] = {}
    widths: dict[str, float] = {}
    for measure in measures:
        own, whole = found[measure.key], measure.curve or measure.key
        scales[whole] = max(scales.get(whole, 0.0), own.scale)
        widths[whole] = max(widths.get(whole, 0.0), own.half_width if own.half_width < math.inf else 0.0)
    judged = {}
    for measure in measures:
        own, whole = found[measure.key], measure.curve or measure.key
        if own.certain:
            judged[measure.key] = Judgement(True)
            continue
        target = min(precision, LOOSEST) * scales[whole]
        doubts = [
            (source, doubt)
            for source, doubt in own.doubts
            if doubt.size > NEGLIGIBLE * widths[whole]
            and not (doubt.text == THIN and doubt.size < target / 10)
        ]
        judged[measure.key] = Judgement(own.half_width <= target, target, doubts)
    return judged


def wants(verdicts: Iterable[tuple[Interval, Judgement]], confidence: float) -> dict[str, Want]:
    """What the measures that have not converged ask of each source."""
    asked: dict[str, Want] = {}
    quantile = float(ndtri((1 + confidence) / 2))
    for found, judgement in verdicts:
        hopeless = any(doubt.cure == "none" for _, doubt in judgement.doubts)
        requests = (
            [] if judgement.precise else [(s, f, False) for s, f in _growth(found, judgement.target).items()]
        )
        for source, doubt in judgement.doubts:
            if doubt.cure != "none" and not hopeless:
                requests += [
                    (name, 2.0, doubt.cure == "longer") for name in ([source] if source else found.errors)
                ]
        normal = quantile * found.std_error
        unwidened = (normal / found.half_width) ** 2 if 0 < normal < found.half_width < math.inf else 1.0
        for source, factor, longer in requests:
            want = asked.setdefault(source, Want())
            want.factor, want.longer = max(want.factor, factor), want.longer or longer
            want.foreseen = max(want.foreseen, factor * unwidened)
            want.hopeless &= hopeless
    return asked


def _growth(found: Interval, target: float) -> dict[str, float]:
    """Give each source an equal part of the variance that is allowed; those within theirs need not grow."""
    if not target or found.half_width == math.inf:
        return dict.fromkeys(found.errors, math.inf)
    ratio = found.half_width / target
    variances = {source: variance(errors) for source, errors in found.errors.items()}
    total = sum(variances.values())
    if not total:
        return dict.fromkeys(found.errors, MARGIN * ratio)  # a bound on the unseen falls as 1 / n
    factors = {source: ratio * ratio * len(variances) * own / total for source, own in variances.items()}
    return {source: MARGIN * factor for source, factor in factors.items() if factor > 1 - 1e-9}

"""Choosing the TSM method to recommend from the measured figures.

Measured times are not used, so the same input always gives the same choice.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sampler.comparison.measures import MEASURES
from sampler.comparison.probes import BASELINE
from sampler.comparison.scoring import FigureTable

# The order of preference among methods that tie, from the cheapest in processor time to the most costly.
# The baseline is free, but comes last, since it lets the timing follow the pitch.
BY_COST = ("ola", "wsola", "pv", "pv-plain", "hpss", "auto", "wavelet-plain", "wavelet", BASELINE)
# Scores that differ by no more than this are a tie. One point is a judgement of a just noticeable fault.
TIE_POINTS = 1.0


class Verdict(NamedTuple):
    """The option to use, and a clause that gives the reason."""

    best: str
    reason: str


def ranked(table: FigureTable) -> list[str]:
    """Return the names of the options in a table by rising score."""
    return sorted(table, key=lambda name: table[name]["score"])


def tied_methods(table: FigureTable) -> list[str]:
    """Return the methods whose scores are within one point of the lowest score, the lowest first."""
    lowest = min(figures["score"] for figures in table.values())
    return [method for method in ranked(table) if table[method]["score"] <= lowest + TIE_POINTS]


def join_names(names: Sequence[str]) -> str:
    """Join names as in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def keep_unused(table: FigureTable, own: str, drums: bool) -> Verdict:
    """Return the verdict for an instrument that makes no use of TSM, which keeps its `own` method."""
    reason = "no note passes through TSM, so no TSM method makes a difference"
    if own not in (close := tied_methods(table)):
        case = "a retuned kit" if drums else "transposed notes"
        scores = f"{table[close[0]]['score']:.1f} against {table[own]['score']:.1f}"
        reason += f"; {case} would do better with {close[0]}, which scores {scores}"
    return Verdict(own, reason)


def recommend(
    table: FigureTable, own: str, find_harm: Callable[[str, float], str | None] = lambda *_: None
) -> Verdict:
    """Return the method to use in place of a bank's `own`, which may be that same method.

    The bank's own stays if it is within a point of the lowest score. Otherwise the cheapest of the methods
    that are within a point replaces it. A method is passed over if `find_harm` objects, given its gain.
    """
    close, own_score = tied_methods(table), table[own]["score"]
    if own in close:
        others = [method for method in close if method != own]
        if others:
            return Verdict(
                own, f"no method is noticeably better; it is within a point of {join_names(others)}"
            )
        if len(table) == 1:
            return Verdict(own, "it is the only method tried")
        return Verdict(own, f"it has the least fault; {_margin(table, own, ranked(table)[1])}")

    def preference(method: str) -> tuple[float, bool, int]:
        score = table[method]["score"]
        cost = BY_COST.index(method.partition(":")[0])
        return score * (method not in close), score >= own_score - TIE_POINTS, cost

    objections = []
    better = [
        method for method in table if method in close or table[method]["score"] < own_score - TIE_POINTS
    ]
    for method in sorted(better, key=preference):
        if harm := find_harm(method, own_score - table[method]["score"]):
            objections.append(f"{method} {harm}")
            continue
        reason = f"it scores {table[method]['score']:.1f}, and the bank's {own} {own_score:.1f}"
        reason += f"; {_margin(table, method, own)}"
        if objections:
            return Verdict(method, f"{reason}; it is the best that does no harm, since {objections[0]}")
        if method in close and len(close) > 1:
            reason += f"; {join_names(close)} differ too little to matter, so cost decides"
        return Verdict(method, reason)
    return Verdict(own, f"{join_names(better)} did better on the probe notes, but {join_names(objections)}")


def _margin(table: FigureTable, winner: str, loser: str) -> str:
    """Return a clause that names the measure on which one method leads another by the most points."""
    first, second = table[winner], table[loser]
    name = max(MEASURES, key=lambda name: (second[name] - first[name]) / MEASURES[name].noticeable)
    return f"it leads {loser} most in {MEASURES[name].title} ({first[name]:.1f} against {second[name]:.1f})"

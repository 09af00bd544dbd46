"""Choose the best TSM method from the measured figures.

Measured times are not used, so the same input always gives the same choice.
"""

from collections.abc import Mapping

from sampler.comparison.measures import MEASURES

FigureTable = Mapping[str, Mapping[str, float]]  # for each method, its figures by name

BASELINE = "none"  # resampling with no TSM, which is always measured for comparison
# The methods from the cheapest to the most costly in processor time. This fixed order breaks ties.
BY_COST = (BASELINE, "ola", "wsola", "pv", "pv-plain", "hpss", "auto", "wavelet-plain", "wavelet")
# Scores that differ by no more than this are a tie. One point is a judgement of a just noticeable fault.
_TIE_POINTS = 1.0


def tied_methods(table: FigureTable) -> list[str]:
    """Return the methods whose scores are within one point of the lowest score, the lowest first.

    The baseline is left out, unless it is the only method.
    """
    rivals = sorted(
        [method for method in table if method != BASELINE] or table, key=lambda m: table[m]["score"]
    )
    return [method for method in rivals if table[method]["score"] <= table[rivals[0]]["score"] + _TIE_POINTS]


def rank_options(table: FigureTable, best: str) -> list[str]:
    """Return the names of the compared settings with `best` first, then by rising error score."""
    return sorted(table, key=lambda method: (method != best, table[method]["score"]))


def recommend(table: FigureTable, needs_tsm: bool = True) -> tuple[str, str]:
    """Return the TSM method to use, and a sentence that gives the reason.

    The lowest score wins, and a tie goes to the cheapest method. If `needs_tsm` is false, the instrument
    sounds the same with every method, so the cheapest is chosen whatever its score.
    """
    close = tied_methods(table)
    rivals = [method for method in rank_options(table, close[0]) if method != BASELINE] or close

    def cheapest(methods: list[str]) -> str:
        return min(methods, key=lambda method: BY_COST.index(method.partition(":")[0]))

    if not needs_tsm:
        return cheapest(rivals), (
            "no key transposes its sample, so every method plays it alike and this one costs least; "
            f"the figures are for retuned hits, which {close[0]} plays best"
        )
    if len(close) > 1:
        names = f"{', '.join(close[:-1])} and {close[-1]}"
        return cheapest(close), f"it is the cheapest of {names}, which differ too little to matter"
    if len(rivals) == 1:
        return rivals[0], "it is the only method tried"
    best, second = (table[method] for method in rivals[:2])
    # The reason names the measure on which the winner leads by the most points.
    name = max(MEASURES, key=lambda name: (second[name] - best[name]) / MEASURES[name].noticeable)
    margin = f"{MEASURES[name].title} is {best[name]:g} to {second[name]:g}"
    return rivals[0], f"it has the least fault; against {rivals[1]}, {margin}"

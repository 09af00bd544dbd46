"""Which method wins. Nothing that is timed has a say, so the same input always gives the same verdict."""

from collections.abc import Mapping

from sampler.comparison.measures import MEASURES

Table = Mapping[str, Mapping[str, float]]  # each method's figures

BASELINE = "none"
BY_COST = (BASELINE, "ola", "wsola", "pv", "pv-plain", "hpss", "auto", "wavelet-plain", "wavelet")
_TOO_LITTLE = 1.0  # points of the score


def tied(table: Table) -> list[str]:
    """The methods that differ too little from the best score to matter, from the lowest score up."""
    rivals = sorted(
        [method for method in table if method != BASELINE] or table, key=lambda m: table[m]["score"]
    )
    return [method for method in rivals if table[method]["score"] <= table[rivals[0]]["score"] + _TOO_LITTLE]


def ranked(table: Table, best: str) -> list[str]:
    return sorted(table, key=lambda method: (method != best, table[method]["score"]))


def recommend(table: Table, needed: bool = True) -> tuple[str, str]:
    """The method with the least fault or, among those that differ too little to matter, the cheapest."""
    close = tied(table)
    rivals = [method for method in ranked(table, close[0]) if method != BASELINE] or close

    def cheapest(methods: list[str]) -> str:
        return min(methods, key=lambda method: BY_COST.index(method.partition(":")[0]))

    if not needed:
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
    name = max(MEASURES, key=lambda name: (second[name] - best[name]) / MEASURES[name].noticeable)
    margin = f"{MEASURES[name].title} is {best[name]:g} to {second[name]:g}"
    return rivals[0], f"it has the least fault; against {rivals[1]}, {margin}"

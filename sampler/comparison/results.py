"""The results of a comparison, as `compare` returns them and results.json holds them."""

from collections import Counter
from collections.abc import Mapping
from typing import NotRequired, TypedDict

from sampler.comparison.measures import Figures
from sampler.comparison.scoring import mean_table
from sampler.comparison.verdict import join_names, recommend

FORMAT = 1  # the version of the layout of results.json


class FormantsResult(TypedDict):
    """The recommended amount of `formants` for one instrument, and the error of each amount tried."""

    best: float
    reason: str
    current: float  # the amount that the bank has now
    errors_db: dict[str, float]  # the timbre error of each amount


class InstrumentResult(TypedDict):
    """The recommended TSM method for one instrument or preset, and the figures of each method tried."""

    best: str
    reason: str
    methods: dict[str, Figures]  # the figures on which `best` is chosen
    current: str  # the method that the bank has now
    notes: dict[str, int]  # how many pass through TSM, and why the others do not
    usage: str  # the same in words
    tasks: dict[str, dict[str, Figures]]  # for each task and method
    formants: NotRequired[FormantsResult]
    presets: NotRequired[dict[str, "InstrumentResult"]]  # if the instrument takes presets from a font


class Results(TypedDict):
    """The results for every instrument."""

    format: int
    instruments: dict[str, InstrumentResult]


def summarise(presets: Mapping[str, InstrumentResult]) -> InstrumentResult:
    """Return the result of an instrument from those of its presets, with their mean figures."""
    first, *others = results = list(presets.values())
    summary = first.copy()
    summary["presets"] = dict(presets)
    if not others:
        return summary
    summary["methods"] = mean_table(result["methods"] for result in results)
    summary["tasks"] = {
        task: mean_table(result["tasks"][task] for result in results) for task in first["tasks"]
    }
    summary["notes"] = {kind: sum(result["notes"][kind] for result in results) for kind in first["notes"]}
    summary["usage"] = " ".join(f"{title}: {result['usage']}" for title, result in presets.items())
    choices = Counter(result["best"] for result in results)
    candidates = {
        m: figures for m, figures in summary["methods"].items() if m in (*choices, first["current"])
    }
    summary["best"] = first["best"] if len(choices) == 1 else recommend(candidates, first["current"]).best
    groups = [
        f"{method} for {join_names([title for title in presets if presets[title]['best'] == method])}"
        for method, _ in choices.most_common()
    ]
    summary["reason"] = f"each preset is decided on its own: {'; '.join(groups)}"
    return summary


def by_preset(results: Results) -> list[tuple[str, InstrumentResult]]:
    """Return the name and the result of each preset, and of each instrument that has no presets."""
    return [
        pair
        for name, result in results["instruments"].items()
        for pair in result.get("presets", {name: result}).items()
    ]

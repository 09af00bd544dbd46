"""The short description of a bank file that a `repr` or a notebook shows. It decodes no samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby

from sampler.bank.model import BankFile, Instrument
from sampler.errors import counted
from sampler.midi import Patch

COLUMNS = ("instrument", "plays", "made of", "tsm")


def bank_file_name(bank_file: BankFile) -> str:
    """Return the name of a bank file without its folder, or "in memory" if it has no file."""
    is_in_memory = bank_file.source and not bank_file.source.on_disk
    return bank_file.path.name if bank_file.path and not is_in_memory else "in memory"


def instrument_rows(bank_file: BankFile) -> Iterator[tuple[str, ...]]:
    """Yield the `COLUMNS` of each instrument. The presets that share a name share a row."""
    groups, patches = defaultdict[str, list[Instrument]](list), defaultdict[str, list[Patch]](list)
    for instrument in bank_file.instruments:
        groups[instrument.name].append(instrument)
    for patch, instrument in bank_file.patches.items():
        patches[instrument.name].append(patch)
    for name, group in groups.items():
        plays = []
        for drums, noun in ((False, "program"), (True, "drum kit")):
            if bank_file.catch_all.get(drums) in group:
                plays.append(f"any {noun}")
            elif programs := {patch.program for patch in patches[name] if patch.drums == drums}:
                plays.append(f"{noun} {_as_ranges(programs)}")
        if group[0].preset:  # Counting a large font's samples would build all of its zones.
            made_of = counted(len(group), "preset")
        else:
            made_of = counted(len({zone.sample for each in group for zone in each.zones}), "sample")
        yield name, "; ".join(plays), made_of, str(group[0].tsm)


def _as_ranges(numbers: Iterable[int]) -> str:
    """Return numbers as text such as "0-7, 12"."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda at: at[1] - at[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)

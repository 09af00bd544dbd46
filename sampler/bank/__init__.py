"""Banks of instruments, and the readers that make them from YAML, SoundFont and SFZ files."""

from sampler.bank.default import default_bank_file
from sampler.bank.formats import read_bank_file
from sampler.bank.model import BankFile, Instrument, Zone
from sampler.bank.stack import Bank, BankLike, as_bank, load_bank, stack_files

__all__ = [
    "Bank",
    "BankFile",
    "BankLike",
    "Instrument",
    "Zone",
    "as_bank",
    "default_bank_file",
    "load_bank",
    "read_bank_file",
    "stack_files",
]

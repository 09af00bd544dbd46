import pytest
import yaml


@pytest.fixture
def new(cli, studio):
    """Give a function that runs `bank new`, and returns the instruments in bank.yaml and the printed
    messages.
    """

    def run(*paths):
        outcome = cli("bank", "new", *paths, "-o", studio.folder / "bank.yaml")
        assert outcome.status == 0, outcome.err
        return yaml.safe_load((studio.folder / "bank.yaml").read_text("utf-8"))["instruments"], outcome.err

    return run

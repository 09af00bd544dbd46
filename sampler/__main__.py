"""The entry point of `python -m sampler`, which runs the command line."""

from sampler.cli import run_and_exit

if __name__ == "__main__":
    run_and_exit()

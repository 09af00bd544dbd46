"""The version of the package, which the build also reads from this file."""

__version__ = "0.2.0"

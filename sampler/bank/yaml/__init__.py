"""The project's own bank format, read and written."""

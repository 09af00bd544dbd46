"""Reading and writing YAML banks, which are the project's own bank format."""

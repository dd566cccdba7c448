"""The `emore` command."""

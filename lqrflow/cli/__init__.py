"""The `lqrflow` command."""

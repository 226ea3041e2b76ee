"""Models, flows and checkpoints on disk: commits and migrations. Private."""

"""Where the nodes are: zones for trips that have coordinates, and stations."""

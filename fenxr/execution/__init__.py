"""One idea: a pass maps a kernel over blocks and sums the results. Private."""

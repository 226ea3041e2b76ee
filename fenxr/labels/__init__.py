"""Names, clocks and calendars to positions, and back. Private."""

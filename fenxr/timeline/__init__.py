"""Days in time: what a day is expected to be, from the calendar and from other days. Private."""

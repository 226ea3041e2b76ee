"""Tables that are not one row a trip, wrapped so that they yield ordinary rows."""

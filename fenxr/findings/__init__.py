"""What a fit shows: communities, anomalies and openings. Private."""

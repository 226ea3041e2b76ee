"""The Poisson family, for counts on large, nearly empty networks. No zero is ever visited."""

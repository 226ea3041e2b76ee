"""The mathematics, in NumPy and SciPy alone. Private.

Arrays here are always ordered (day, origin, destination, time), and cores
(day, origin community, destination community, basis).
"""

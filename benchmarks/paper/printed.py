"""The mean errors that Xu and Zhang print for their simulations, digit for digit."""

NOISES = (0.01, 0.1, 0.2)
MISSING = (0.4, 0.3, 0.2, 0.1)

# Study, then noise, then method: a figure for each missing rate, in the study's unit.
_PRINTED = {
    "small": {
        0.01: {
            "VPCA": "73.0 11.9 3.85 0.611",
            "MFPCA": "50.7 15.0 6.83 0.833",
            "SIFPCA": "442 441 439 438",
            "SPC": "0.032 0.018 0.010 0.004",
            "t-TNN": "4.45 0.620 0.067 0.001",
            "LDS": "684 494 516 516",
            "MLDS": "271 36.2 7.12 4.19",
            "MTR": "221 178 131 128",
            "FEN": "0.001 0.001 0.001 0.0009",
        },
        0.1: {
            "VPCA": "35.4 13.8 4.13 0.642",
            "MFPCA": "39.2 22.7 5.81 0.581",
            "SIFPCA": "443 441 439 439",
            "SPC": "0.186 0.101 0.058 0.024",
            "t-TNN": "8.81 1.86 0.247 0.041",
            "LDS": "217e1 550 573 503",
            "MLDS": "984 30.8 6.55 3.53",
            "MTR": "229 172 179 154",
            "FEN": "0.099 0.095 0.094 0.092",
        },
        0.2: {
            "VPCA": "196 10.4 5.04 0.623",
            "MFPCA": "58.7 14.5 3.08 0.834",
            "SIFPCA": "442 442 439 439",
            "SPC": "1.81 0.903 0.408 0.142",
            "t-TNN": "6.13 1.49 0.714 0.141",
            "LDS": "704 534 522 525",
            "MLDS": "256 17.4 10.3 2.67",
            "MTR": "233 177 124 124",
            "FEN": "0.397 0.381 0.375 0.369",
        },
    },
    "large": {
        0.01: {
            "VPCA": "218 79.3 15.0 4.03",
            "MFPCA": "178 46.3 16.2 4.02",
            "SPC": "0.516 0.298 0.158 0.068",
            "t-TNN": "1.30 0.008 0.0006 0.0002",
            "LDS": "86.4 65.2 58.4 55.4",
            "MLDS": "127 71.7 56.6 53.1",
            "MTR": "144 97.0 73.2 62.2",
            "FEN": "0.0 0.0 0.0 0.0",
        },
        0.1: {
            "VPCA": "165 64.2 15.7 4.12",
            "MFPCA": "189 50.2 15.2 3.98",
            "SPC": "0.506 0.295 0.157 0.690",
            "t-TNN": "1.23 0.005 0.001 0.004",
            "LDS": "86.5 65.2 58.4 55.4",
            "MLDS": "127 72.0 56.7 53.1",
            "MTR": "153 96.8 73.7 62.3",
            "FEN": "0.0010 0.0010 0.0010 0.0010",
        },
        0.2: {
            "VPCA": "173 46.6 17.0 4.14",
            "MFPCA": "234 64.1 15.1 4.03",
            "SPC": "2.88 1.64 0.853 0.334",
            "t-TNN": "1.25 0.030 0.005 0.002",
            "LDS": "86.6 65.2 58.4 55.4",
            "MLDS": "127 72.2 56.8 53.1",
            "MTR": "127 101 73.6 62.5",
            "FEN": "0.004 0.004 0.004 0.004",
        },
    },
}


def figure(study: str, noise: float, method: str, missing: float) -> str | None:
    """Return the paper's figure, or None if it did not run that method."""
    row = _PRINTED[study][noise].get(method)
    return row.split()[MISSING.index(missing)] if row else None


def agrees(ours: float, printed: str) -> bool:
    """Return whether `ours` is within 4% of a printed figure, or rounds to its digits."""
    decimals = len(printed.partition(".")[2])
    return abs(ours - float(printed)) <= 0.04 * float(printed) or f"{ours:.{decimals}f}" == printed

"""Prints the polynomials in src/numeric/elementary.rs. Usage: python tools/coefficients.py"""

import mpmath as mp


def erf_far(u):
    x = 3 * (1 + u) / (1 - u)
    return mp.erfc(x) * mp.exp(x * x)


def tables():
    """Each function's interpolant at the Chebyshev points of its range, lowest power first."""
    with mp.workdps(60):
        # A little wider than the reduced arguments, which are rounded.
        half_log, most_square = 1.0001 * mp.log(2) / 2, 0.02945
        fits = {
            "EXP": (lambda t: mp.hyp1f1(1, 3, t) / 2, [-half_log, half_log], 11),
            "ERF_NEAR": (lambda u: mp.erf(mp.sqrt(u)) / mp.sqrt(u), [0, 1], 12),
            "ERF_FAR": (erf_far, [mp.mpf(-1) / 2, mp.mpf(1) / 3], 15),
            "SIN": (lambda u: mp.pi * mp.sincpi(mp.sqrt(u)), [0, 0.25], 9),
            "COS": (lambda u: mp.cospi(mp.sqrt(u)), [0, 0.25], 10),
            "LOG": (lambda u: 2 * mp.hyp2f1(0.5, 1, 1.5, u), [0, most_square], 8),
        }
        return {name: [float(c) for c in mp.chebyfit(*fit, asc=True)] for name, fit in fits.items()}


if __name__ == "__main__":
    for name, values in tables().items():
        print(f"const {name}: [f64; {len(values)}] = {values};")

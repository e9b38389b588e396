"""The formulas of SOLAS II-1 part B-1 for a cargo ship, under the regulation's own symbols."""

import math

DRAUGHTS = ("deepest", "partial", "light")
WEIGHTS = {"deepest": 0.4, "partial": 0.4, "light": 0.2}  # regulation 7.1

# Regulation 7-3, at each of DRAUGHTS. Tanks are taken as empty, so they flood as void spaces do.
PERMEABILITIES = {
    "stores": (0.60, 0.60, 0.60),
    "accommodation": (0.95, 0.95, 0.95),
    "machinery": (0.85, 0.85, 0.85),
    "void": (0.95, 0.95, 0.95),
    "tank": (0.95, 0.95, 0.95),
    "cargo": (0.70, 0.80, 0.95),
}

SHORTEST, LONGEST = 80.0, 260.0  # Ls: the rules begin at the first, and 7-1 has other formulas beyond the second
J_MAX, J_KN, P_K, L_MAX = 10 / 33, 5 / 33, 11 / 12, 60.0


def required_index(Ls: float) -> float:
    """R of regulation 6.2."""
    R0 = 1 - 128 / (Ls + 152)
    return R0 if Ls > 100 else 1 - 1 / (1 + Ls / 100 * R0 / (1 - R0))


def partial_draught(light: float, deepest: float) -> float:
    """dp of regulation 2."""
    return light + 0.6 * (deepest - light)


class DamageDistribution:
    """The factors p and r of regulation 7-1. x1 and x2 are measured from the aft terminal of Ls."""

    def __init__(self, Ls: float, B: float) -> None:
        self.Ls, self.B = Ls, B
        b0 = 2 * (P_K / J_KN - (1 - P_K) / (J_MAX - J_KN))
        Jm = self.Jm = min(J_MAX, L_MAX / Ls)
        Jk = self.Jk = Jm / 2 + (1 - math.sqrt(1 + (1 - 2 * P_K) * b0 * Jm + b0**2 * Jm**2 / 4)) / b0
        # The density of the damage length J is b11 J + b12 up to the knuckle Jk, and b21 J + b22 from there to Jm.
        self.b11, self.b12 = 4 * (1 - P_K) / ((Jm - Jk) * Jk) - 2 * P_K / Jk**2, b0
        self.b21 = -2 * (1 - P_K) / (Jm - Jk) ** 2
        self.b22 = -self.b21 * Jm

    def p(self, x1: float, x2: float) -> float:
        """The probability that a damage lies wholly between x1 and x2."""
        J = (x2 - x1) / self.Ls
        inside = _fitting(self.b11, self.b12, J, 0, min(J, self.Jk))
        if self.Jk < J:
            inside += _fitting(self.b21, self.b22, J, self.Jk, min(J, self.Jm))
        return (inside, (inside + J) / 2, 1.0)[self._terminals(x1, x2)]

    def r(self, x1: float, x2: float, b: float) -> float:
        """The probability that such a damage reaches no further than b from the shell."""
        J, Jb = (x2 - x1) / self.Ls, b / (15 * self.B)
        C = 12 * Jb * (4 - 45 * Jb)
        G1 = self.b11 * Jb**2 / 2 + self.b12 * Jb
        G2 = _fitting(self.b11, self.b12, J, 0, min(J, Jb))
        G = (G2, (G2 + G1 * J) / 2, G1)[self._terminals(x1, x2)]
        return 1 - (1 - C) * (1 - G / self.p(x1, x2))

    def _terminals(self, x1: float, x2: float) -> int:
        return int(x1 <= 0) + int(x2 >= self.Ls)


def _fitting(slope: float, intercept: float, J: float, shortest: float, longest: float) -> float:
    """The integral of (slope j + intercept)(J - j) over damage lengths j, of which p1, p2 and G2 are made."""
    return (
        -slope * (longest**3 - shortest**3) / 3
        + (slope * J - intercept) * (longest**2 - shortest**2) / 2
        + intercept * J * (longest - shortest)
    )


def v(H: float, d: float) -> float:
    """The probability that a damage reaches no higher than H at the draught d, regulation 7-2.6."""
    rise = H - d
    return min(max(0.8 * rise / 7.8 if rise <= 7.8 else 0.8 + 0.2 * (rise - 7.8) / 4.7, 0.0), 1.0)


def s(heel: float, gz_max: float, positive_range: float) -> float:
    """The probability of surviving in the final equilibrium, regulation 7-2.3."""
    K = math.sqrt(min(max((30 - heel) / (30 - 25), 0), 1))
    return K * (min(gz_max / 0.12, 1) * min(positive_range / 16, 1)) ** 0.25

"""Cancel the factors that block algebra leaves in both polynomials of a transfer function.

Roots cannot show such a factor, since rounding scatters a multiple or clustered one. So the test is
on the coefficients: both polynomials must be multiples of one factor, each coefficient within its
own rounding. This follows the approximate GCD of Z. Zeng, Contemp. Math. 556 (2011).

A Sylvester matrix gives the cofactors roughly, and Gauss-Newton steps refine all three. In
continuous time, a fit leaves a stable factor of up to two roots to the HSVs, which are zero for it.
So a sweep in which a zero meets a pole keeps its number of states.

The polynomials of a narrow digital filter or a fast-sampled plant also have such a factor. So it is
cancelled only if the response stays the same to 1e-6, or to 1e-3 if the factor holds an integrator
or an unstable pole. Beside those the original may be mere rounding. A larger change is then
accepted if the factor has a root that no zero would meet by chance, and rounding moves what is left
by less than 1e-4. The integrators of a moving average or a CIC filter go without a warning.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._linalg.arrays import EPS, Array
from ..._linalg.scaling import even_scale
from ..._warnings import HiddenPoleWarning, format_poles
from .rational import Polynomials, Roots, ratio

_ROUNDING = 16 * EPS  # what a few products of polynomials leave in a coefficient
_SHARED_ROOT = 1e-9  # of a polynomial's terms; a smaller value makes the search worth its time
# Of the lower and the higher polynomial. Beyond, rounding leaves any two a factor, or it is slow.
_LARGEST_DEGREES = 60, 1000
_SCALINGS = 3
_NEWTON_STEPS = 4
_ON_BOUNDARY = 1e-7  # rounding moves a double root so far
_SHIFTED = 1e-2  # a root that is so much slower than all poles is a shifted integrator
_UNCHANGED = 1e-6  # of the response at each frequency
_UNCHANGED_BESIDE_INTEGRATOR = 1e-3
_DETERMINED = 1e-4  # the most that rounding may move the response of what is left
_BY_CHANCE = 1e-4  # the odds of a common root that count as evidence
_FEW_ROOTS = 2  # so many stable ones may have cancelled in the course of a parameter sweep


class Cancelled(NamedTuple):
    """A fraction without a common factor, and the roots of that factor."""

    numerator: Array
    denominator: Array
    roots: Array


def without_common_factors(
    G: Polynomials | Roots, is_discrete: bool
) -> tuple[Polynomials | Roots, list[Warning]]:
    """``G`` with each entry in lowest terms, and a warning if an unstable pole has cancelled."""
    if isinstance(G, Roots):
        G, roots = _without_common_roots(G)
    else:
        entries = [[_for_states(*entry, is_discrete) for entry in row] for row in G.entries]
        flat = [entry for row in entries for entry in row]
        if any(entry.roots.size for entry in flat):
            numerators = [[entry.numerator for entry in row] for row in entries]
            denominators = [[entry.denominator for entry in row] for row in entries]
            G = Polynomials.checked(numerators, denominators)
        roots = vanished_roots(flat, is_discrete)
    return G, cancellation_warnings(roots, is_discrete)


def _for_states(numerator: Array, denominator: Array, is_discrete: bool) -> Cancelled:
    """A small stable factor may stay. Its HSVs are zero, and its like keep their states."""
    entry = cancel(numerator, denominator, is_discrete)
    if is_discrete or len(entry.roots) > _FEW_ROOTS or _is_not_stable(entry.roots, False).any():
        return entry
    return Cancelled(numerator, denominator, np.zeros(0))


def vanished_roots(entries: list[Cancelled], is_discrete: bool) -> Array:
    """The cancelled roots, but for another entry's poles and the integrators of a CIC filter."""
    vanished = [np.zeros(0)]
    for entry in entries:
        roots = entry.roots
        is_finite_response = is_discrete and not entry.denominator[1:].any()
        if not roots.size or (is_finite_response and abs(roots.mean() - 1) < _SHARED_ROOT):
            continue
        for other in entries:
            if other is not entry:  # a conversion may have moved its integrator by rounding
                poles = np.roots(other.denominator)
                gaps = abs(roots[:, None] - poles).min(axis=1, initial=np.inf)
                is_near = gaps <= _SHARED_ROOT * abs(poles).max(initial=0.0)
                roots = roots[~(is_near | _are_roots(roots, other.denominator))]
        vanished.append(roots)
    return np.concatenate(vanished)


def cancellation_warnings(roots: Array, is_discrete: bool) -> list[Warning]:
    """One warning for those of the cancelled ``roots`` that are not stable."""
    unstable = roots[_is_not_stable(roots, is_discrete)]
    if not unstable.size:
        return []
    text = (
        f"A zero cancels an unstable or marginal pole ({format_poles(np.unique(unstable))}), which "
        "is therefore left out. That is harmless if block algebra such as L / (1 + L) has put it "
        "there, which control.feedback avoids. If a controller cancels such a pole of its plant, "
        "no output sees it or no input reaches it, and the loop is not stable."
    )
    return [HiddenPoleWarning(text)]


def _is_not_stable(roots: Array, is_discrete: bool) -> Array:
    if is_discrete:
        return np.asarray(abs(roots) >= 1 - _ON_BOUNDARY)
    return np.asarray(roots.real >= -_ON_BOUNDARY * abs(roots))


def _without_common_roots(G: Roots) -> tuple[Roots, Array]:
    """A pole cancels if every output has it as a zero."""
    zeros = G.zeros
    is_cancelled = np.zeros(len(G.poles), bool)
    for index, pole in enumerate(G.poles):
        matches = abs(zeros - pole) <= _ROUNDING * abs(pole)
        if matches.any(axis=1).all():
            is_cancelled[index] = True
            is_kept = np.arange(zeros.shape[1]) != matches.argmax(axis=1)[:, None]
            zeros = zeros[is_kept].reshape(len(zeros), -1)
    return Roots(zeros, G.poles[~is_cancelled], G.gains), G.poles[is_cancelled]


def cancel(numerator: Array, denominator: Array, is_discrete: bool, expected: int = 0) -> Cancelled:
    """One fraction in lowest terms. A factor of up to the ``expected`` degree is less doubted."""
    top = np.trim_zeros(numerator + 0.0, "f")
    if not top.size:
        return Cancelled(numerator, denominator, np.zeros(0))
    # Roots at the origin are exact, and stay so.
    bottom = denominator + 0.0
    lengths = np.array([len(top), len(bottom)])
    top, bottom = np.trim_zeros(top, "b"), np.trim_zeros(bottom, "b")
    powers = lengths - [len(top), len(bottom)]
    roots = np.zeros(powers.min())
    powers -= len(roots)
    with np.errstate(all="ignore"):
        found = _greatest_factor(top, bottom)
        if found and _is_credible(found, top, bottom, is_discrete, expected - len(roots)):
            top, bottom = found.numerator, found.denominator
            roots = np.append(roots, found.roots)
    return Cancelled(np.pad(top, (0, powers[0])), np.pad(bottom, (0, powers[1])), roots)


def _greatest_factor(top: Array, bottom: Array) -> Cancelled | None:
    degrees = len(top) - 1, len(bottom) - 1
    if not min(degrees) or (np.sort(degrees) > _LARGEST_DEGREES).any():
        return None
    at_most = min(*degrees, _count_shared_roots(top, bottom) + _count_shared_roots(bottom, top))
    for degree in range(at_most, 0, -1):
        if found := _factor_of_degree(top, bottom, degree):
            return found
    return None


def _count_shared_roots(first: Array, second: Array) -> int:
    if not np.isfinite(first / first[0]).all():
        return 0
    return int(np.count_nonzero(_are_roots(np.roots(first), second)))


def _are_roots(points: Array, p: Array) -> Array:
    return np.asarray(abs(np.polyval(p, points)) <= _SHARED_ROOT * np.polyval(abs(p), abs(points)))


def _factor_of_degree(top: Array, bottom: Array, degree: int) -> Cancelled | None:
    """Solve ``top = g u`` and ``bottom = g v`` by Gauss-Newton. None if there is no solution."""
    u, v = _cofactors(top, bottom, degree)
    wanted = np.append(top, bottom)
    sizes = np.append(_envelope(top), _envelope(bottom))
    g = _solve(np.vstack([_times(u, degree + 1), _times(v, degree + 1)]), wanted, sizes)
    for _ in range(_NEWTON_STEPS):
        by_factor = np.vstack([_times(u, degree + 1), _times(v, degree + 1)])
        by_cofactors = linalg.block_diag(_times(g, len(u)), _times(g, len(v)))
        jacobian = np.hstack([by_factor[:, 1:], by_cofactors])
        step = _solve(jacobian, wanted - by_factor @ g, sizes)
        dg, du, dv = np.split(step, [degree, degree + len(u)])
        g, u, v = g + np.append(0.0, dg), u + du, v + dv
    products = np.append(np.convolve(g, u), np.convolve(g, v))
    terms = np.append(np.convolve(abs(g), abs(u)), np.convolve(abs(g), abs(v)))
    if not (abs(wanted - products) <= _ROUNDING * np.maximum(sizes, terms)).all():
        return None
    return Cancelled(u / v[0], v / v[0], np.roots(g))


def _cofactors(top: Array, bottom: Array, degree: int) -> tuple[Array, Array]:
    """Roughly, from ``bottom u = top v``."""
    lengths = len(top) - degree, len(bottom) - degree
    M = np.hstack([_times(bottom, lengths[0]), _times(-top, lengths[1])])
    sizes = np.hstack([_times(_envelope(bottom), lengths[0]), _times(_envelope(top), lengths[1])])
    rows, columns = even_scale(sizes)
    for _ in range(_SCALINGS):  # each by the sizes that the last has found
        scaled = rows[:, None] * M * columns
        if not np.isfinite(scaled).all():
            return np.full(lengths[0], np.nan), np.full(lengths[1], np.nan)
        u, v = np.split(np.linalg.svd(scaled)[2][-1] * columns, lengths[:1])
        columns = np.maximum(np.append(_envelope(u), _envelope(v)), EPS * columns)
        rows = 1 / (sizes @ columns)
    return u, v


def _times(p: Array, length: int) -> Array:
    """The matrix that multiplies a polynomial of that length by ``p``."""
    return np.asarray(linalg.convolution_matrix(p, length))


def _envelope(p: Array) -> Array:
    """The size of each coefficient. One that has cancelled gets that of the terms around it."""
    logs = np.log(np.maximum(abs(p), np.finfo(float).tiny))
    hull: list[int] = []
    for k in range(len(p)):
        while len(hull) > 1:
            i, j = hull[-2:]
            if (logs[j] - logs[i]) * (k - j) > (logs[k] - logs[j]) * (j - i):
                break
            hull.pop()
        hull.append(k)
    return np.asarray(np.exp(np.interp(range(len(p)), hull, logs[hull])))


def _solve(M: Array, rhs: Array, sizes: Array) -> Array:
    """Least squares, with each equation relative to its own size."""
    M = M / sizes[:, None]
    lengths = abs(M).max(axis=0)
    M, rhs = M / lengths, rhs / sizes
    if not (np.isfinite(M).all() and np.isfinite(rhs).all()):
        return np.full(M.shape[1], np.nan)
    return np.asarray(np.linalg.lstsq(M, rhs, rcond=EPS)[0] / lengths)


def _is_credible(
    found: Cancelled, top: Array, bottom: Array, is_discrete: bool, expected: int
) -> bool:
    """A narrow filter or a fast-sampled plant also has a common factor within its rounding.

    So the response must stay as it is. Beside a cancelled integrator it cannot, since the original
    is mere rounding there. Then the factor must be no accident, and what is left well determined.
    """
    poles = np.roots(found.denominator)
    is_marginal = _is_not_stable(found.roots, is_discrete)
    if is_discrete:
        is_marginal |= abs(found.roots - 1) < _SHIFTED * abs(poles - 1).min(initial=1.0)
    if is_marginal.any():
        poles = poles[abs(poles - is_discrete) > 100 * _ON_BOUNDARY * is_discrete]  # no integrators
    points = _points(np.append(poles, found.roots[~is_marginal]), is_discrete)
    original = ratio(top, bottom, points)
    change = abs(ratio(found.numerator, found.denominator, points) / original - 1).max(initial=0.0)
    if change <= (_UNCHANGED_BESIDE_INTEGRATOR if is_marginal.any() else _UNCHANGED):
        return True
    if not (is_marginal.any() or len(found.roots) <= expected):
        return False
    # Where the denominator is far above its rounding all around a root, no zero meets it by chance.
    around = found.roots + 0.1j * abs(found.roots - is_discrete)
    is_evidence = _ROUNDING * _condition(bottom, around) <= _BY_CHANCE
    is_determined = EPS * _condition(found.denominator, points) <= _DETERMINED
    return bool(is_evidence.any() and is_determined.all())


def _condition(p: Array, points: Array) -> Array:
    return np.asarray(np.polyval(abs(p), abs(points)) / abs(np.polyval(p, points)))


def _points(poles: Array, is_discrete: bool) -> Array:
    """On the boundary: beside each resonance, and at each corner."""
    if is_discrete:
        poles = np.log(poles[poles != 0] + 0j)
    sizes = abs(poles)
    frequencies = np.append(1.01 * sizes, abs(poles.imag) + abs(poles.real) + 1e-3 * sizes)
    return np.asarray(np.exp(1j * np.minimum(frequencies, 3)) if is_discrete else 1j * frequencies)

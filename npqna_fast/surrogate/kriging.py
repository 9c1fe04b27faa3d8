"""A Gaussian process for one output, or for the entries of an array, which share a kernel.

The kernel is Matérn's 5/2 with a length for each coordinate, plus a quadratic trend and a nugget
for noise. Designers' formulas are close to products of powers, so the likelihood also decides
whether to take logarithms of the variables, and which of a few transforms suits each output.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..base.records import Floats
from .space import DesignSpace, squared_distances

# The logarithms of the lengths, of the trend's variance and of the nugget: where they start, and
# their limits. Variances are in units of the kernel's.
_START, _LEAST, _MOST = (-0.3, 0.0, -11.0), (-3.5, -7.0, -21.0), (4.5, 9.0, 0.0)
# The deviation of a length's logarithm from their mean, and of that mean, before any data.
_LENGTH_SPREAD, _MEAN_SPREAD = 1.2, 1.2
# Steps up the likelihood from the start, and from the last fit.
_COLD_STEPS, _WARM_STEPS = 20, 8
# The variance of the constant term.
_CONSTANT = 10.0
# A few values can be explained as noise or by some transform, so both have a price in the logarithm
# of the likelihood: each unit of the nugget's logarithm above the second number, and any transform.
_NOISE, _QUIET, _WARP = 0.5, -10.0, 2.0
# Values that differ by this share of the largest are equal.
_TIE = 1e-12


class Transforms(NamedTuple):
    """z = sign·log(sign·y + shift), or asinh(y/shift) where the sign is 0. Each has y's shape."""

    sign: Floats
    shift: Floats

    @classmethod
    def suiting(cls, y: Floats) -> Transforms:
        """Return those that are tried on the columns of y, along a first axis."""
        size = abs(y).max(axis=0) + 1e-300
        found = [(0.0, 1e4 * size), (0.0, _usual(abs(y), 0.25, size))]
        for sign in (1.0, -1.0):
            least = (sign * y).min(axis=0)
            spread = _usual(sign * y - least, 0.5, size)
            for shift in (0.0, 1.0):  # the second suits a ratio less one
                clear = least + shift > _TIE * size
                found.append((sign, np.where(clear, shift, 2 * spread - least)))
            found.append((sign, 0.5 * spread - least))
        signs, shifts = zip(*found, strict=True)
        return cls(np.outer(signs, np.ones(y.shape[1]))[:, None], np.array(shifts)[:, None])

    def forward(self, y: Floats) -> tuple[Floats, Floats]:
        """Return z and the logarithm of dz/dy."""
        logged = self.sign != 0
        inner = np.log(np.where(logged, self.sign * y + self.shift, np.hypot(y, self.shift)))
        odd = np.arcsinh(y / np.where(logged, 1, self.shift))
        return np.where(logged, self.sign * inner, odd), -inner

    def backward(self, z: Floats) -> Floats:
        z = z.clip(-700, 700)
        logged = self.sign * (np.exp(self.sign * z) - self.shift)
        return np.where(self.sign != 0, logged, self.shift * np.sinh(z * (self.sign == 0)))


def _usual(sizes: Floats, share: float, whole: Floats) -> Floats:
    """Return a quantile of each column, without the ties at 0 that a transform would blow up."""
    ties = (sizes <= _TIE * whole).sum(axis=0)
    ranks = ties + (share * (len(sizes) - ties)).astype(int)
    return np.sort(np.vstack([sizes, whole]), axis=0)[ranks, np.arange(len(whole))]


def _terms(u: Floats) -> Floats:
    """The trend. Without squares, runs on the faces of the box would seem to settle its inside."""
    return np.hstack([u, 2 * u * u])


def _matern(squares: Floats) -> tuple[Floats, Floats]:
    """Return the kernel, and its derivative in the squared distance times −2."""
    r = np.sqrt(squares)
    decay = np.exp(-r)
    r += 1
    r *= decay
    decay *= squares
    return r + decay / 3, r / 3


class _Fit(NamedTuple):
    cost: float  # the negative logarithm of the posterior density
    parameters: Floats
    root: Floats  # the inverse of the covariance's Cholesky factor
    chosen: NDArray[np.intp]  # each column's transform
    weights: Floats
    variance: Floats


class Kriging:
    """Keeps its parameters from one fit to the next."""

    def __init__(self, space: DesignSpace, transformed: bool = True) -> None:
        self._space, self._transformed = space, transformed
        self._starts: dict[bool, Floats] = {}

    def fit(self, x: Floats, y: Floats) -> None:
        """Fit the columns of y, which are finite."""
        tried = Transforms.suiting(y)
        if not self._transformed:
            tried = Transforms(tried.sign[:1], tried.shift[:1])
        z, slopes = tried.forward(y)
        centre = z.mean(axis=1, keepdims=True)
        unit = np.maximum(z.std(axis=1, keepdims=True), 1e-13 * abs(centre) + 1e-150)
        z, volume = (z - centre) / unit, (slopes - np.log(unit)).sum(axis=1)
        fits = {}
        for logarithmic in (False, True)[: 1 + self._space.logarithmic]:
            u, start = self._space.features(x, logarithmic), self._starts.get(logarithmic)
            fits[logarithmic] = _climb(u, z, volume, start)
            self._starts[logarithmic] = fits[logarithmic].parameters
        self.logarithmic = min(fits, key=lambda key: fits[key].cost)
        self._fit = fit = fits[self.logarithmic]
        known, self._scale = self._space.features(x, self.logarithmic), np.exp(-fit.parameters[:-2])
        self._scaled, self._trend = known * self._scale, np.exp(fit.parameters[-2])
        self._terms = self._trend * _terms(known).T
        picked = fit.chosen, 0, np.arange(y.shape[1])
        self.transforms = Transforms(tried.sign[picked], tried.shift[picked])
        self._centre, self._unit = centre[picked], unit[picked]

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the mean and deviation of the transformed columns, without noise, at features."""
        fit, terms = self._fit, _terms(u)
        k = _matern(squared_distances(u * self._scale, self._scaled))[0]
        k += terms @ self._terms + _CONSTANT
        explained, prior = k @ fit.root.T, 1 + _CONSTANT + self._trend * (terms**2).sum(axis=1)
        left = prior - np.einsum("ij,ij->i", explained, explained)
        deviation = np.sqrt(np.maximum(left, 0)[:, None] * fit.variance)
        return self._centre + self._unit * (k @ fit.weights), self._unit * deviation


def _climb(u: Floats, z: Floats, volume: Floats, start: Floats | None) -> _Fit:
    """Return the best fit on a short walk by resilient propagation, which needs no line search."""
    counts = u.shape[1], 1, 1
    least, most = np.repeat(_LEAST, counts), np.repeat(_MOST, counts)
    parameters = np.repeat(_START, counts) if start is None else start
    steps, before, fits = np.repeat([0.3, 1.0, 1.5], counts), np.zeros(len(least)), []
    for _ in range(_COLD_STEPS if start is None else _WARM_STEPS):
        fit, slope = _posterior(u, z, volume, parameters)
        fits.append(fit)
        steps = steps * np.where(slope * before < 0, 0.5, 1.2)
        parameters, before = (fit.parameters - steps * np.sign(slope)).clip(least, most), slope
    return min(fits, key=lambda fit: fit.cost)


def _posterior(u: Floats, z: Floats, volume: Floats, parameters: Floats) -> tuple[_Fit, Floats]:
    """Return the fit with these parameters and its cost's gradient. z is (transforms, k, p)."""
    count, columns = z.shape[1], np.arange(z.shape[2])
    scaled = u * np.exp(-parameters[:-2])
    kernel, decline = _matern(squared_distances(scaled, scaled))
    terms = _terms(u)
    trend = terms @ (np.exp(parameters[-2]) * terms.T)
    kernel += trend + _CONSTANT
    while True:
        factor, failed = lapack.dpotrf(kernel + np.exp(parameters[-1]) * np.eye(count), lower=True)
        if not failed:
            break
        parameters = np.append(parameters[:-1], parameters[-1] + 2)
    root = lapack.dtrtri(factor, lower=True)[0]
    white = root @ z
    variances = np.maximum((white * white).mean(axis=1), 1e-30)
    costs = count / 2 * np.log(variances) - volume
    costs[1:] += _WARP
    chosen = costs.argmin(axis=0)
    weights, variance = root.T @ white[chosen, :, columns].T, variances[chosen, columns]
    # The entries of an array are far from independent, so together they count as one output.
    cost = costs[chosen, columns].mean() + np.log(factor.diagonal()).sum()
    change = root.T @ root - (weights / (variance * len(columns))) @ weights.T
    pull = change * decline
    lengths = pull.sum(axis=0) @ scaled**2 - (scaled * (pull @ scaled)).sum(axis=0)
    mean = parameters[:-2].mean()
    apart, off = (parameters[:-2] - mean) / _LENGTH_SPREAD, (mean - _START[0]) / _MEAN_SPREAD
    lengths += apart / _LENGTH_SPREAD + off / _MEAN_SPREAD / len(lengths)
    others = np.vdot(change, trend) / 2, np.exp(parameters[-1]) * change.trace() / 2
    slope = np.append(lengths, [others[0], others[1] + _NOISE * (parameters[-1] > _QUIET)])
    cost += (apart @ apart + off**2) / 2 + _NOISE * max(parameters[-1] - _QUIET, 0)
    return _Fit(cost, parameters, root, chosen, weights, variance), slope

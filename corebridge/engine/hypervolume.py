"""How much hypervolume a point would add to a front, for thousands of points at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from corebridge.engine.space import Array

_MOST_BOXES = 3000  # beyond this, which takes five objectives or more, the smallest are dropped
_CHUNK = 40_000  # pairs of point and box at a time, to stay in the processor's cache


@dataclass(frozen=True)
class OpenRegion:
    """The objective values that no point of a front dominates, as disjoint boxes (Lacour et al., 2017).

    There is one box for each local upper bound, (b, k). `defining` (b, k, k) holds, for each bound and objective,
    the point of the front that sets it.
    """

    upper: Array
    defining: Array

    @classmethod
    def everything(cls, k: int) -> OpenRegion:
        return cls(np.full((1, k), np.inf), np.where(np.eye(k, dtype=bool), np.inf, -np.inf)[None])

    def without(self, points: Array) -> OpenRegion:
        """The region that is left once `points` (p, k) have joined the front."""
        region = self
        for point in points:
            region = region._split(point)
            if len(region.upper) > 1.3 * _MOST_BOXES:
                region = region._largest()
        return region

    @property
    def lower(self) -> Array:
        """(b, k): the boxes' lower corners."""
        earlier = np.triu(np.ones(self.defining.shape[1:], dtype=bool), 1)
        return np.asarray(np.where(earlier, self.defining, -np.inf).max(axis=1))

    def _split(self, point: Array) -> OpenRegion:
        cut = (point < self.upper).all(axis=1)
        if not cut.any():
            return self
        upper, defining = self.upper[cut], self.defining[cut]
        others = np.where(np.eye(len(point), dtype=bool), -np.inf, defining).max(axis=1)
        parents, objectives = np.nonzero(point >= others)
        upper, defining, children = upper[parents], defining[parents], np.arange(len(parents))
        upper[children, objectives] = point[objectives]
        defining[children, objectives] = point
        return OpenRegion(np.concatenate([self.upper[~cut], upper]), np.concatenate([self.defining[~cut], defining]))

    def _largest(self) -> OpenRegion:
        finite = np.isfinite(self.upper)
        least = np.where(finite, self.upper, np.inf).min(axis=0)
        most = np.where(finite, self.upper, -np.inf).max(axis=0)
        border = 0.1 * (most - least)
        sides = np.minimum(self.upper, most + border) - np.maximum(self.lower, least - border)
        kept = np.argsort(-sides[:, border > 0].prod(axis=1), kind="stable")[:_MOST_BOXES]
        return OpenRegion(self.upper[kept], self.defining[kept])


@dataclass(frozen=True)
class Scale:
    """Measures objectives from the front's best values (0) to its worst (1), and squeezes all beyond into `border`.

    So a point that extends the front always gains something, with no reference point or a very distant one, while
    the designs go to the front itself and not to its rim.
    """

    ideal: Array
    span: Array
    border: float | None  # None squeezes nothing

    def __call__(self, F: Array) -> Array:
        Z = (F - self.ideal) / self.span
        if self.border is None:
            return Z
        return np.minimum(Z, 1.0) + self.border * (1.0 - 1.0 / np.maximum(Z, 1.0))


class Gain:
    """The hypervolume that objective values add within `reference` (k,), in units of `scale`."""

    def __init__(self, region: OpenRegion, scale: Scale, reference: Array) -> None:
        self._scale = scale
        lower, upper = scale(region.lower), scale(np.minimum(region.upper, reference))
        kept = (lower < upper).all(axis=1)
        self._lower, self._upper = lower[kept].T.copy(), upper[kept].T.copy()

    def __call__(self, F: Array) -> Array:
        """(p,) for F (p, k). A point that adds nothing gets minus its distance from where it would."""
        Z = self._scale(F)
        rows = max(_CHUNK // max(self._upper.shape[1], 1), 1)
        return np.concatenate([self._signed_gain(Z[start : start + rows]) for start in range(0, len(Z), rows)])

    def _signed_gain(self, Z: Array) -> Array:
        room = self._upper[0] - Z[:, :1]
        for j in range(1, Z.shape[1]):
            np.minimum(room, self._upper[j] - Z[:, j : j + 1], out=room)
        points, boxes = np.divmod(np.flatnonzero(room > 0), max(room.shape[1], 1))
        sides = self._upper[:, boxes] - np.maximum(self._lower[:, boxes], Z.T[:, points])
        gain = np.bincount(points, sides.prod(axis=0), len(Z))
        return np.where(gain > 0, gain, np.minimum(room.max(axis=1, initial=-1e6), 0.0))

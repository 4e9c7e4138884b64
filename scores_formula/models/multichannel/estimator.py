"""Joining the strips' estimates and influence, for one band over the whole domain."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.fft import dct

from ...arrays import Floats, Ints
from ...data.domain import Domain, as_numbers
from ...errors import ScoresError, quietly, require_within, warn
from ...inference import Errors, Method
from ...inference.draws import Draws
from ...inference.spread import require_one_spread
from ...inference.units import mask_lost
from ...options import Sampling
from ...targets import Estimand, Request
from ...targets.summaries import Spread, Summary
from ..curves.each_time.band import AtEachTime, Found, check_units, find
from ..curves.each_time.function import Values
from ..curves.spread import about_fixed_terms
from .regressions import AllStrips, StripRegressions

MAX_INFLUENCE = 50_000_000
_FEWEST_SOURCES = 64  # correlations between strips are about one over its root


@dataclass(frozen=True, eq=False, kw_only=True)
class _Joined(Found):
    """Its `values` are only at the points that are not masked, since most of a volume is."""

    places: Ints
    cells: Domain  # the model's domain, at the times that were asked for

    def compact(self) -> "_Joined":
        if len(self.places) == self.domain.size:
            return self
        domain = Domain.rows(self.domain.to_frame().take(self.places))
        return replace(self, estimate=self.estimate[self.places], domain=domain)


def _rotated(known: Floats, strip: int) -> Floats:
    """Strips share the draws of their known errors. A rotation for each leaves little in common."""
    if not len(known):
        return known
    mixed = dct(known, n=max(len(known), _FEWEST_SOURCES), axis=0, norm="ortho")
    return np.asarray(mixed * np.random.default_rng(strip).choice([-1, 1], (len(mixed), 1)))


def _spread_out(values: np.ndarray, places: Ints, size: int, fill: Any) -> np.ndarray:
    whole = np.full((size, *values.shape[1:]), fill, values.dtype)
    whole[places] = values
    return whole


@dataclass(frozen=True, eq=False, kw_only=True)
class OverStrips(AtEachTime):
    """Its `regressions` are those that the strips share."""

    parts: AllStrips

    @property
    def _points_in_words(self) -> str:
        return f"each point of {', '.join(self.parts.strips.domain.names)}"

    @property
    def _is_complete(self) -> bool:
        return bool(np.all(self.parts.trials.seen == self.parts.strips.keep.sum()))

    def resolve(self, request: Request, method: Method) -> Estimand:
        is_curve = self.parts.strips.along is not None
        request = replace(request, smooth=request.smooth and is_curve and not request.is_joint)
        with quietly() as withheld:  # most are the same for every strip
            found = self._joined(request)
        for message in dict.fromkeys(withheld):
            warn(message)
        is_lost = _spread_out(found.values.is_lost, found.places, found.domain.size, False)
        estimand = mask_lost(self.units, found, is_lost)
        check_units(self.units, found.compact().domain, found.values, any(found.resolutions))
        return estimand

    def _joined(self, request: Request) -> _Joined:
        parts, values, places, resolutions, count, depth = [], [], [], [], 0, 0
        kinds = set()
        for at, data in enumerate(self.parts):
            found = find(data, request, self.apart)
            data.warn_of_random_effects()
            domain, cells, local, place = self._placed(data, found.domain)
            own = found.values.at(local)
            known = _rotated(own.influence.known, at)
            own = replace(own, influence=replace(own.influence, known=known))
            kinds.add(bool(data.pilot and data.pilot.is_too_variable))
            if len(kinds) > 1:
                raise ScoresError(
                    "In part of the domain the outcome varies too much between subjects, and too "
                    "little within them, to give a typical subject's mean or effect. Drop the "
                    "random terms, for the population's band."
                )
            count, depth = count + len(place), max(depth, len(known))
            require_within(
                count * (len(own.influence.units) + depth), MAX_INFLUENCE,
                "points times independent units", "Use fewer channels, times or contrasts.",
            )  # fmt: skip
            shift = None if found.if_weighted is None else found.if_weighted()
            extras = found.gradient, found.added_variance, shift
            parts.append([None if extra is None else extra[local] for extra in extras])
            values.append(own)
            places.append(place)
            resolutions += found.resolutions
        order = np.argsort(where := np.concatenate(places))
        whole, size = Values.joined(values, [0] * len(values)), domain.size
        del values, own

        def joined(each: tuple[Floats | None, ...]) -> Any:
            if all(own is None for own in each):
                return None
            pairs = zip(each, places, strict=True)
            filled = [np.zeros(len(at)) if own is None else own for own, at in pairs]
            return _spread_out(np.concatenate(filled), where, size, 0)

        gradient, added, shift = map(joined, zip(*parts, strict=True))
        own_fields = {
            "estimate": _spread_out(whole.estimate, where, size, np.nan), "gradient": gradient,
            "resolutions": resolutions, "domain": domain, "columns": None, "parts": (),
            "added_variance": added,
            "if_weighted": None if shift is None else lambda: shift,
            "values": whole if np.all(np.diff(order) == 1) else whole.at(order),
        }  # fmt: skip
        return _Joined(**(vars(found) | own_fields), places=where[order], cells=cells)

    def _placed(self, data: StripRegressions, own: Domain) -> tuple[Domain, Domain, Ints, Ints]:
        """For a strip's target: the whole's domain and `cells`, and its points in both."""
        strips, name = self.parts.strips, data.sample.domain
        axis = next(at for at, frame in enumerate(own.axes) if name in frame)
        axes = list(strips.domain.axes)
        if strips.along is not None:
            axes[strips.along] = own.axes[axis]
        cells = Domain(tuple(axes))
        numbers, is_in = self._cells_of(data, cells)
        local = np.moveaxis(np.arange(own.size).reshape(own.shape), axis, -1)
        local = local.reshape(-1, own.shape[axis])[:, is_in]
        places = np.arange(len(local))[:, None] * cells.size + numbers[is_in]
        domain = Domain(own.axes[:axis] + own.axes[axis + 1 :]).times(cells)
        return domain, cells, local.ravel(), places.ravel()

    def _cells_of(self, data: StripRegressions, cells: Domain) -> tuple[Ints, Any]:
        """A strip's points among the `cells`, and which of them are not masked."""
        if not data.is_curve:
            return data.cells, slice(None)
        is_out = np.interp(
            self._times(data, cells), data.times, ~self.parts.strips.keep[data.cells]
        )
        return np.arange(cells.size).reshape(cells.shape)[data.index], is_out == 0

    def _times(self, data: StripRegressions, cells: Domain) -> Floats:
        along = self.parts.strips.along
        return data.times if along is None else as_numbers(cells.axes[along][data.sample.domain])

    def summarised(self, inner: Estimand, summary: Summary) -> Estimand:
        assert isinstance(inner, _Joined)
        found = summary.of(inner, self)
        estimand = found.chained()
        assert isinstance(estimand, _Joined)
        if not len(places := np.flatnonzero(~np.isnan(estimand.estimate))):
            raise ScoresError("Every value of this target draws on a point that is masked.")
        jacobian = sparse.csr_array(found.jacobian[places][:, inner.places])
        values = inner.values.combined(jacobian, estimand.estimate[places])
        return replace(estimand, values=values, places=places)

    def spread(self, estimand: Estimand) -> Spread:
        assert isinstance(estimand, _Joined)
        sample, cells = self.regressions.sample, estimand.cells
        require_one_spread(not sample.response, sample.root_weights)
        found = np.zeros((2, cells.size))
        for data in self.parts.afresh("standard deviations"):
            times, own = self._times(data, cells), data.spread()
            found[:, self._cells_of(data, cells)[0]] = [
                np.interp(times, data.times, v) for v in own
            ]
        sd, doubt = np.tile(found, math.ceil(estimand.domain.size / cells.size))
        return Spread(sd, doubt, about_fixed_terms(sample, "each point"))

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        assert isinstance(estimand, _Joined)
        found = super().amended(errors, estimand.compact(), method, sampling)
        draws = found.draws
        assert isinstance(draws, Draws)

        def whole(values: np.ndarray, fill: float) -> np.ndarray:
            return _spread_out(values, estimand.places, estimand.domain.size, fill)

        streams = (
            replace(s, column=whole(s.column, -1), unit=whole(s.unit, 0)) for s in draws.streams
        )
        rare = None if found.rare is None else whole(found.rare, 0)
        draws = replace(draws, streams=tuple(streams))
        return replace(found, se=whole(found.se, np.nan), draws=draws, rare=rare)

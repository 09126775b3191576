"""Learns the kernels of a question's emulators. Each starts from the last one that was learnt for it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs.box import Box
from .._scattered.hyperparameters import GAUSSIAN, ProcessHyperparameters, Sum
from .._scattered.priors import WEAK, Priors
from .._scattered.search import TermForm
from .._scattered.tuning import Tuned, tune
from .emulator import Emulator, Rows, Scale

# Forms and scales are tried anew when the runs have grown by this factor.
_SEARCH_GROWTH = 1.25
# Between those times, the parameters are tuned when they have grown by this one.
_TUNING_GROWTH = 1.04
# The steps of L-BFGS for each form or scale.
_SEARCH_STEPS = 12
# Those from the last parameters.
_WARM_STEPS = 5
# No kernel is tuned while it misses runs that are left out by less than this share of their spread.
_EXACT = 1e-3
# Tuning sees at most this many rows, the first ones.
_TUNED_ROWS = 200
# Noise starts at this share of the kernel's variance.
_FIRST_NOISE = 1e-3
# Exact values may be given noise, which stands for detail, if that lowers the deviance by this.
_ROUGHNESS_GAIN = 8.0
_FIRM = Priors(warping=0.15, length=0.4, mean=1.0)


class Family(NamedTuple):
    """The priors of a form of kernel, and by how much it must lower the deviance for each input."""

    priors: Priors
    penalty: float = 0.0


Families = Mapping[TermForm, Family]
# For runs that spread out.
FREE: Families = {TermForm(nu, product): Family(WEAK) for product in (False, True) for nu in (2.5, GAUSSIAN)}
# For runs that crowd together, where a kernel that overfits them would mislead the next.
CAUTIOUS: Families = {
    TermForm(2.5, False): Family(_FIRM),
    TermForm(GAUSSIAN, False): Family(_FIRM),
    TermForm(GAUSSIAN, True): Family(WEAK, penalty=1.5),
}


class _Candidate(NamedTuple):
    """A kernel on the scale at some place in a list."""

    scale: int
    tuned: Tuned

    @property
    def form(self) -> TermForm:
        term = self.tuned.kernel.terms[0]
        return TermForm(term.nu, term.shares is not None)

    @property
    def hyperparameters(self) -> ProcessHyperparameters:
        return ProcessHyperparameters(self.tuned.kernel, self.tuned.noise)


class Learner:
    """Makes emulators, and keeps each one's kernel under a key.

    Args:
        runs: How many have ended.

    Attributes:
        memory: As JSON, for the next batch. A question may keep more in it.
    """

    def __init__(self, box: Box, families: Families, runs: int, memory: Mapping[str, Any]) -> None:
        self.box, self._families, self._runs, self.memory = box, families, runs, dict(memory)

    def emulator(
        self, key: str, rows: Rows, scales: Sequence[Scale] = (Scale(),), *, moves: bool = False
    ) -> Emulator:
        """Under the likeliest of the `scales`. If its frame `moves` from call to call, it is always tuned."""
        scales = scales[:1] if rows.is_noisy else scales
        fit, known = _Fit(self.box, self._families, rows, scales), self.memory.get(key, {})
        best = fit.resumed(known) if known else None
        if best is not None and _is_exact(
            last := Emulator.of(rows, scales[best.scale], best.hyperparameters)
        ):
            return last
        if best is None or self._runs >= _SEARCH_GROWTH * known["searched_at"]:
            best, known = fit.searched(best), {"searched_at": self._runs, "tuned_at": self._runs}
        elif moves or self._runs >= _TUNING_GROWTH * known["tuned_at"]:
            best, known = fit.tuned(best, _WARM_STEPS), known | {"tuned_at": self._runs}
        else:
            return last
        self.memory[key] = known | {"scale": best.scale, "hyperparameters": best.hyperparameters.to_json()}
        return Emulator.of(rows, scales[best.scale], best.hyperparameters)


def _is_exact(emulator: Emulator) -> bool:
    return bool(np.mean(emulator.left_out()[0] ** 2) < _EXACT**2)


class _Fit:
    """The tuning of one emulator."""

    def __init__(self, box: Box, families: Families, rows: Rows, scales: Sequence[Scale]) -> None:
        self._box, self._families, self._rows, self._scales = box, families, rows, scales
        self._inner = rows.frame.inward(rows.unit[:_TUNED_ROWS])
        self._varying = np.ptp(self._inner, axis=0) > 0

    def resumed(self, known: Mapping[str, Any]) -> _Candidate | None:
        """What was kept, if that still suits these rows."""
        hyper = ProcessHyperparameters.from_json(known["hyperparameters"], self._box.dim, given=False)
        assert hyper.kernel is not None
        start = _Candidate(known["scale"], Tuned(hyper.kernel, hyper.noise))
        is_alike = np.array_equal(np.isfinite(hyper.kernel.terms[0].lengths), self._varying)
        is_offered = start.scale < len(self._scales) and start.form in self._families
        return start if is_alike and is_offered and (hyper.noise or not self._rows.is_noisy) else None

    def tuned(self, start: _Candidate, steps: int) -> _Candidate:
        sample = self._rows.sample(self._scales[start.scale]).take(slice(_TUNED_ROWS))
        groups = [sample.column(at) for at in range(len(sample.spreads))]
        return start._replace(tuned=tune(start.tuned, groups, steps, self._families[start.form].priors))

    def searched(self, earlier: _Candidate | None) -> _Candidate:
        """First the scale, then the form, then whether there is roughness."""
        best = earlier or self._fresh(0, next(iter(self._families)), _FIRST_NOISE * self._rows.is_noisy)
        best = self._likeliest([best._replace(scale=scale) for scale in range(len(self._scales))])
        best = self._likeliest(
            [self._fresh(best.scale, form, best.tuned.noise) for form in self._families], best
        )
        if self._rows.is_noisy:
            return best
        other_noise = 0.0 if best.tuned.noise else _FIRST_NOISE
        return self._likeliest([best._replace(tuned=best.tuned._replace(noise=other_noise))], best)

    def _fresh(self, scale: int, form: TermForm, noise: float) -> _Candidate:
        term = form.term(1.0, form.lengths(self._inner, self._varying))
        return _Candidate(scale, Tuned(Sum((0.0,) * self._box.dim, (term,), self._box.label_counts), noise))

    def _likeliest(self, starts: list[_Candidate], *rivals: _Candidate) -> _Candidate:
        return min([*rivals, *(self.tuned(start, _SEARCH_STEPS) for start in starts)], key=self._cost)

    def _cost(self, candidate: _Candidate) -> float:
        of_form = self._families[candidate.form].penalty * int(self._varying.sum())
        return candidate.tuned.deviance + of_form + _ROUGHNESS_GAIN * (candidate.tuned.noise > 0)

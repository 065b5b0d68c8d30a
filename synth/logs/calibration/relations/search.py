"""Finding, for each sensor, a few terms that predict its level and a few that predict its change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from synth.arrays import Flags
from synth.case import Model
from synth.logs.calibration.relations.sparse import Choice, Regression, Sparse
from synth.logs.calibration.relations.spreads import WANDERS, low_pass, slow_share
from synth.logs.recording import Recording, bridged
from synth.methods.cross_check.forms import WARM_UP, WIDTH, forms_of
from synth.methods.cross_check.settings import FORMS, LEVEL_FORMS, Change, Checks, Form, Level, Term
from synth.numerics.modes import spectral_radius
from synth.simulation.validation import Progress

_LAGS = (8, 16, 32, 45, 64, 128)
_PRICE = 0.05
"""What each term must take off the logarithm of the held-out error."""
_WANDERING_PRICE = 0.25
"""More for each term of a sensor that only wanders, whose log is worth just a few independent samples."""
_LEAST_PRESENT = 0.7
"""A signal that is there in a smaller share of the rows predicts no other."""
_STATIC: tuple[Form, ...] = ("value", "previous", "mean 4")
_DRIVING: tuple[Form, ...] = ("value", "mean 4", "mean 16")
_PRESENT: tuple[Form, ...] = ("value", "mean 4", "change")


@dataclass(frozen=True)
class _Column:
    signal: int
    form: Form
    lagged: bool = False


@dataclass(frozen=True)
class _Table:
    """A regression whose column 0 is the constant, and whose others are `columns`."""

    regression: Regression
    columns: list[_Column]
    lag: float = 1.0


class Search:
    """The signals are standardised here, and the terms come back in the log's own units."""

    def __init__(self, model: Model, log: Recording, blocks: Sequence[slice], feedback: bool) -> None:
        """Under `feedback` an input's present value follows from the readings, and must not predict them."""
        self._names, self._p, self._blocks = (*model.outputs, *model.inputs), len(model.outputs), blocks
        self._stretches, self._feedback = log.stretches(), feedback
        z = log.columns(self._names)
        self._mean, self._scale = np.nanmean(z, axis=0), np.nanstd(z, axis=0)
        self._varies = np.nanmax(z, axis=0) > np.nanmin(z, axis=0)
        self._scale[~self._varies], self._mean[~self._varies] = 1.0, np.nanmax(z, axis=0)[~self._varies]
        # No lag describes an unstable plant. It would describe the controller and its set-point.
        self._lags = _LAGS if self._varies[self._p :].any() and spectral_radius(model.A) <= 1 else ()
        z = (z - self._mean) / self._scale
        present = ~np.isnan(z)
        self._predicts = self._varies & (present[present[:, : self._p].any(axis=1)].mean(0) >= _LEAST_PRESENT)
        self._slow = np.array([slow_share(z[:, j]) * (j < self._p) for j in range(z.shape[1])])
        self._forms = np.vstack([forms_of(bridged(z)[stretch]) for stretch in self._stretches])
        self._used: Flags = np.asarray(~np.isnan(self._forms).any(axis=1))
        # An interpolated reading is smoother than a real one, so it is used only if too little else is left.
        missing = np.convolve(~present[:, self._predicts].all(axis=1), np.ones(4))[: len(z)] > 0
        if np.mean(missing[self._used]) < 0.5:
            self._used &= ~missing

    def checks(self, progress: Progress) -> list[dict[str, Checks]]:
        """Fitted without each block, and last to all. Their spreads are not yet known, and stand at 1."""
        columns = [_Column(j, form) for j in range(len(self._names)) for form in FORMS]
        table = np.column_stack([np.ones(len(self._forms)), self._forms])
        static = _Table(Regression(table, self._used, self._blocks), columns)
        tables = [static, *(self._lagged(lag) for lag in self._lags)]
        found: list[dict[str, Checks]] = [{} for _ in range(len(self._blocks) + 1)]
        for i in np.flatnonzero(~self._varies[: self._p]).tolist():
            resting = Checks(level=Level(constant=float(self._mean[i]), spread=1.0, mean_spread=1.0))
            for checks in found:
                checks[self._names[i]] = resting
        for i in np.flatnonzero(self._varies[: self._p]).tolist():
            progress("Relating the sensors", i / self._p)
            best, levels = self._best_level(i, tables)
            for checks, level, change in zip(found, levels.fits, self._changes(i, static).fits, strict=True):
                checks[self._names[i]] = Checks(
                    level=self._level(i, best, level), change=self._change(i, static, change)
                )
        return found

    def _lagged(self, lag: float) -> _Table:
        """The lag starts where the prediction equals the reading, which leaves it linear in the weights."""
        signals = range(len(self._names))
        driving = [_Column(j, form, lagged=True) for j in signals for form in _DRIVING]
        table = np.zeros((len(self._forms), 1 + len(signals) + len(driving)))
        for stretch in self._stretches:
            rows = slice(stretch.start + WARM_UP, stretch.stop)
            forms = self._forms[rows]
            direct = np.column_stack([np.ones(len(forms)), forms[:, ::WIDTH]])
            fading = (1 - 1 / lag) ** np.arange(len(forms))[:, None]
            drives = forms[:, [column.signal * WIDTH + FORMS.index(column.form) for column in driving]]
            table[rows, : direct.shape[1]] = direct - fading * direct[:1]
            table[rows][1:, direct.shape[1] :] = low_pass(drives, lag)[:-1]
        columns = [*(_Column(j, "value") for j in signals), *driving]
        return _Table(Regression(table, self._used, self._blocks), columns, lag)

    def _allowed(self, table: _Table, wanted: Iterator[bool]) -> Flags:
        answers = (
            self._feedback and each.signal >= self._p and not each.lagged and each.form in _PRESENT
            for each in table.columns
        )
        predicts = self._predicts[[each.signal for each in table.columns]]
        return np.append(False, np.fromiter(wanted, bool) & predicts & ~np.fromiter(answers, bool))

    def _best_level(self, i: int, tables: Sequence[_Table]) -> tuple[_Table, Choice]:
        """Two sensors that both drift look related in any short log, so those must earn their place."""

        def best(barred: Flags) -> tuple[_Table, Choice]:
            choices = []
            for table in tables:
                wanted = (not barred[c.signal] and (c.lagged or c.form in _STATIC) for c in table.columns)
                target = 1 + table.columns.index(_Column(i, "value"))
                choices.append(table.regression.choose(target, self._allowed(table, wanted), price))
            return min(zip(tables, choices, strict=True), key=lambda pair: pair[1].cost)

        own, wanders = np.arange(len(self._names)) == i, self._slow >= WANDERS
        price = _PRICE + _WANDERING_PRICE * self._slow[i]
        steady = best(own | wanders)
        freely = best(own) if (wanders & ~own).any() else steady
        return freely if freely[1].error < steady[1].error / 4 else steady

    def _changes(self, i: int, table: _Table) -> Choice:
        target = _Column(i, "change")
        wanted = (
            each != target
            and (each.form not in LEVEL_FORMS or (each.form == "previous" and each.signal >= self._p))
            for each in table.columns
        )
        return table.regression.choose(1 + table.columns.index(target), self._allowed(table, wanted), _PRICE)

    def _terms(self, i: int, table: _Table, fit: Sparse) -> tuple[float, tuple[Term, ...], tuple[Term, ...]]:
        """The constant, the direct terms and the lagged ones."""
        constant = self._scale[i] * fit.weights[0]
        terms: tuple[list[Term], list[Term]] = ([], [])
        for index, standard in zip(fit.columns[1:], fit.weights[1:], strict=True):
            column = table.columns[index - 1]
            weight = float(f"{standard * self._scale[i] / self._scale[column.signal]:.9g}")
            constant -= weight * self._mean[column.signal] * (column.form in LEVEL_FORMS)
            terms[column.lagged].append((self._names[column.signal], column.form, weight))
        return float(constant), tuple(terms[0]), tuple(terms[1])

    def _level(self, i: int, table: _Table, fit: Sparse) -> Level:
        constant, terms, lagged = self._terms(i, table, fit)
        return Level.model_construct(
            constant=constant + float(self._mean[i]),
            terms=terms,
            lagged=lagged,
            lag=float(table.lag) if lagged else 1.0,
            spread=1.0,
            mean_spread=1.0,
        )

    def _change(self, i: int, table: _Table, fit: Sparse) -> Change:
        constant, terms, _ = self._terms(i, table, fit)
        return Change.model_construct(constant=constant, terms=terms, deviation=1.0, spread=1.0)

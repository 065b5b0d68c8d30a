"""What a person wants to know of a replay of any length: counts, episodes, the score and a plot."""

import numpy as np

from synth.apart import percent
from synth.case import Model
from synth.exhibits import Curve, Exhibit, Listing, Plot
from synth.logs.outline import Outline
from synth.logs.replay.episodes import Episode, Episodes, Score
from synth.logs.replay.playing import Answers

KEPT_EPISODES = 500


class Digest:
    def __init__(self, model: Model) -> None:
        self._dt, self._finder, self._outline = model.dt, Episodes(model.faults), Outline(5)
        self.rows = self.alarms = self.sent = self.suspended = self.episode_count = 0
        self.outside = self.alarms_outside = 0
        self.episodes: list[Episode] = []
        """The longest KEPT_EPISODES, longest first."""
        self.score: Score | None = None

    def advance(self, answers: Answers) -> list[Episode]:
        """Take in a block, and return the episodes that ended in it."""
        trace, faulty = answers.trace, answers.faulty
        self.rows += len(trace.alarm)
        self.alarms += int(trace.alarm.sum())
        self.sent += int(trace.sent.sum())
        self.suspended += int(trace.suspended.sum())
        if answers.outside is not None:
            self.outside += int(answers.outside.sum())
            self.alarms_outside += int((answers.outside & trace.alarm).sum())
        if faulty is not None:
            self.score = self.score or Score()
            self.score.advance(trace.alarm, faulty)
        marked = np.zeros_like(trace.alarm) if faulty is None else faulty
        self._outline.advance(
            np.column_stack([answers.seconds, trace.statistic, trace.threshold, trace.alarm, marked])
        )
        return self._counted(list(self._finder.advance(answers)))

    def close(self) -> list[Episode]:
        """The episode, if any, that lasts to the log's end."""
        return self._counted(list(self._finder.close()))

    def _counted(self, ended: list[Episode]) -> list[Episode]:
        self.episode_count += len(ended)
        if ended:
            self.episodes = sorted(self.episodes + ended, key=lambda each: -each.rows)[:KEPT_EPISODES]
        return ended

    def sentences(self) -> list[str]:
        def share(count: int, total: int) -> str:
            return f"{count:,} of {total:,} ({percent(count / total)})" if total else "none of none"

        lines = [f"Alarm in {share(self.alarms, self.rows)} rows; episodes: {self.episode_count:,}."]
        if self.sent < self.rows:
            lines.append(f"Sent: {share(self.sent, self.rows)} rows.")
        if self.suspended:
            lines.append(f"Suspended, so unable to alarm: {share(self.suspended, self.rows)} rows.")
        if self.outside:
            lines.append(
                f"Out of the calibrated range: {share(self.outside, self.rows)} rows, "
                f"with {self.alarms_outside:,} of the alarms."
            )
        if score := self.score:
            if score.healthy_rows:
                lines.append(
                    f"False alarms: {share(score.false_alarms, score.healthy_rows)} rows labelled healthy."
                )
            if score.lingering:
                lines.append(
                    f"Of those, {score.lingering:,} only prolong an alarm that a labelled fault raised."
                )
            if score.faults:
                found = f"Labelled faults found: {score.delays.total():,} of {score.faults:,}"
                if score.delays:
                    found += f", median delay {score.median_delay * self._dt:.4g} s"
                lines.append(
                    f"{found}; alarm in {share(score.true_alarms, score.faulty_rows)} of their rows."
                )
        return lines

    def listing(self, most: int = KEPT_EPISODES) -> Listing:
        shown = sorted(self.episodes[:most], key=lambda each: each.first_row)
        more = self.episode_count - len(shown)
        return Listing(
            title="Alarm episodes",
            basis="empirical",
            columns=("start", "end", "fault", "first row", "rows"),
            rows=tuple(
                (each.start, each.end, each.fault or "-", each.first_row, each.rows) for each in shown
            ),
            note=f"These are the longest; --episodes FILE also lists the other {more:,}." if more else "",
        )

    def plot(self) -> Plot:
        seconds, statistic, threshold, alarm, marked = self._outline.series
        curves = [
            Curve(label="statistic", x=seconds, y=statistic),
            Curve(label="threshold", x=seconds, y=threshold, style="dashed"),
            Curve(label="alarm", x=seconds[alarm > 0], y=statistic[alarm > 0], style="points"),
        ]
        if marked.any():
            curves.append(Curve(label="labelled fault", x=seconds, y=marked, style="band"))
        stride = self._outline.stride
        return Plot(
            title="Statistic and threshold",
            basis="empirical",
            x_label="time (s)",
            y_label="statistic",
            curves=tuple(curve for curve in curves if len(curve.x)),
            log_y=bool((statistic > 30 * threshold).any()),
            note=f"Each point is the largest value of {stride:,} rows." if stride > 1 else "",
        )

    def exhibits(self) -> list[Exhibit]:
        return [self.plot(), self.listing()] if self.episodes else [self.plot()]

"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import contextlib
import sys
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from datetime import timedelta
from time import monotonic

from rich import progress
from rich.console import Console

_QUIET_S = 20
"""The time before a log's first line, and the least between two."""


class Progress:
    """One study's runs, counted over all of its stages. A run is known by any key.

    A stage may reveal runs that nobody could foresee, so the total and the time left can grow.
    """

    def __init__(self, wanted: bool) -> None:
        self._wanted = wanted
        self._done: set[Hashable] = set()
        self._to_do: set[Hashable] = set()
        self._made = 0
        self._started_s = monotonic()
        self._next_line_s: float = _QUIET_S

    @contextlib.contextmanager
    def stage(
        self,
        title: str,
        runs: Collection[Hashable],
        left: Collection[Hashable],
        later: Iterable[Hashable] = (),
    ) -> Iterator[Callable[[Hashable], None]]:
        """Gives the function to call with each run that ends.

        The stage needs `runs`, of which `left` are still to be made. `later` are expected after it.
        """
        ready = set(runs).difference(left)
        if self._wanted and ready - self._done:
            print(f"{title}: {len(ready)} of {len(runs)} runs are stored already", file=sys.stderr)
        self._done = self._done.union(ready).difference(left)
        self._to_do = {*left, *later} - self._done
        with self._display(title) as show:

            def advance(run: Hashable) -> None:
                self._done.add(run)
                self._to_do.discard(run)
                self._made += 1
                show()

            yield advance

    @contextlib.contextmanager
    def _display(self, title: str) -> Iterator[Callable[[], None]]:
        console = Console(stderr=True)
        if not self._wanted:
            yield lambda: None
        # With FORCE_COLOR, which CI services set, rich takes a log for a terminal.
        elif not (console.is_interactive and sys.stderr.isatty()):
            yield lambda: self._log(title)
        else:
            words = progress.TextColumn("{task.description}", markup=False)
            columns = progress.SpinnerColumn(), progress.BarColumn(20), words
            bar = progress.Progress(*columns, console=console, refresh_per_second=2, transient=True)
            task = bar.add_task(title)

            def draw() -> None:
                done, total = len(self._done), len(self._done) + len(self._to_do)
                bar.update(task, description=self._line(title), completed=done, total=total)

            draw()
            with bar:
                yield draw

    def _log(self, title: str) -> None:
        if self._to_do and (elapsed_s := monotonic() - self._started_s) >= self._next_line_s:
            # The gaps widen, so that a study of hours writes dozens of lines and not hundreds.
            self._next_line_s = elapsed_s + max(_QUIET_S, elapsed_s / 5)
            print(self._line(title), file=sys.stderr, flush=True)

    def _line(self, title: str) -> str:
        line = f"{title}: {len(self._done)} of {len(self._done) + len(self._to_do)} runs done"
        if not self._made:
            return line
        left_s = (monotonic() - self._started_s) / self._made * len(self._to_do)
        return f"{line}, about {timedelta(seconds=round(left_s))} left"

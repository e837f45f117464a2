"""What the demo shows: one viewer's own feed, a schedule that learns, and a curated list."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console, Group
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from online_submod.kernels import Floats32
from online_submod_daemon.client import Client, Decision
from online_submod_daemon.client.http import HttpTransport
from online_submod_daemon.demo import movielens, vectors
from online_submod_daemon.demo.events import (
    FEED,
    SETTINGS,
    VISITS_PER_SCHEDULE,
    Event,
    deliver,
    film_upsert,
    schedule_with_feedback,
    score_update,
)
from online_submod_daemon.demo.movielens import FilmVisit, Listing
from online_submod_daemon.process.terminal import new_progress

_FILMS_PER_BATCH = 1000
_SCHEDULES_PER_BATCH = 10
_CURVE_ROWS = 6
_ROW_LENGTH = 5
_FELLOWSHIP_OF_THE_RING = "4993"

# Made-up viewers, and the films that each has liked. The tour shows the first.
VIEWERS = {
    "ann": ["1", "6377", "364"],  # Toy Story, Finding Nemo, The Lion King
    "ben": ["1258", "1219", "1214"],  # The Shining, Psycho, Alien
    "cleo": ["912", "908", "903"],  # Casablanca, North by Northwest, Vertigo
}


class Tour:
    """Sends events through `client`, and reads the daemon's reward and regret from `views`."""

    def __init__(
        self, console: Console, client: Client, views: HttpTransport, films: Sequence[Listing]
    ) -> None:
        self._console = console
        self._client = client
        self._views = views
        self._films = {film.id: film for film in films}
        self._vectors: dict[str, Floats32] = {}
        self._likes: dict[str, float] = {}

    async def run(self, visits: Sequence[FilmVisit]) -> None:
        films = list(self._films.values())
        await deliver(self._client, [SETTINGS])
        await self._stream("films", [film_upsert(film) for film in films], _FILMS_PER_BATCH)
        starts = range(0, len(visits), VISITS_PER_SCHEDULE)
        events = [
            event
            for start in starts
            for event in schedule_with_feedback(
                f"visit-{start}", visits[start : start + VISITS_PER_SCHEDULE]
            )
        ]
        batch = _SCHEDULES_PER_BATCH * (VISITS_PER_SCHEDULE + 1)
        await self._stream("visits and schedules", events, batch)
        [summary] = await self._views.get("v1/feeds", curve=FEED)

        for viewer, likes in VIEWERS.items():
            await self._client.feedback(user=viewer, liked=likes)
        viewer = next(iter(VIEWERS))
        await self._show_viewer(viewer, summary["personal"])
        await self._show_rows(VIEWERS[viewer])
        self._show_learning(summary["schedule"])

        await self._add_scores_and_vectors(visits)
        await self._compare(self._films[_FELLOWSHIP_OF_THE_RING], diversity=0.5)

    async def _add_scores_and_vectors(self, streamed: Sequence[FilmVisit]) -> None:
        """Give each film a score and a vector, from the visits that the feed has already had."""
        films = list(self._films.values())
        likes = movielens.likes(films, streamed)
        found = vectors.from_audience(likes, [film.genres for film in films])
        self._vectors = dict(zip(self._films, found, strict=True))
        self._likes = dict(zip(self._films, likes.sum(axis=1).tolist(), strict=True))
        self._note(
            "So far the feed has had no scores or vectors. A varied list needs vectors, so each "
            "film now gets one, from its genres and from who liked it in the visits above.\n"
        )
        updates = [
            score_update(id, n) | {"vector": self._vectors[id]} for id, n in self._likes.items()
        ]
        await self._stream("scores and vectors", updates, _FILMS_PER_BATCH)

    async def _stream(self, what: str, events: list[Event], batch: int) -> None:
        started = time.perf_counter()
        with new_progress(self._console) as progress:
            task = progress.add_task(f"Streaming {what}", total=len(events))
            for start in range(0, len(events), batch):
                await deliver(self._client, events[start : start + batch])
                progress.update(task, completed=min(start + batch, len(events)))
        seconds = time.perf_counter() - started
        self._console.print(f"Streamed {len(events):,} {what} in {seconds:.1f} s")

    async def _compare(self, liked: Listing, diversity: float) -> None:
        request: dict[str, Any] = {"like": [liked.id], "weights": {"score": 1}}
        top_k = await self._client.select(k=10, diversity=0, max_similarity=1, **request)
        plain = self._listed(top_k)
        started = time.perf_counter()
        curated = self._listed(await self._client.select(k=10, diversity=diversity, **request))
        milliseconds = 1000 * (time.perf_counter() - started)

        table = _new_table()
        table.add_column("", justify="right", style="dim")
        table.add_column("Plain top 10")
        table.add_column(f"Curated, diversity {diversity}")
        plain_ids, curated_ids = ({film.id for film in films} for films in (plain, curated))
        for rank, (left, right) in enumerate(zip(plain, curated, strict=True), 1):
            table.add_row(
                str(rank),
                self._marked(left, "  " if left.id in curated_ids else "- ", "red"),
                self._marked(right, "  " if right.id in plain_ids else "+ ", "green"),
            )
        table.add_section()
        for figures in zip(self._figures(plain), self._figures(curated), strict=True):
            table.add_row("", *(f"  {figure}" for figure in figures), style="bold")
        self._heading(f"More like {liked.title}")
        self._console.print(table)
        self._note(
            "Redundancy is the mean cosine between a list's films. The curated list leaves out "
            "near copies of the film, such as its sequels. It came from all "
            f"{len(self._films):,} films, in a round trip of {milliseconds:.0f} ms."
        )

    async def _show_viewer(self, viewer: str, report: dict[str, Any]) -> None:
        shared = self._listed(await self._client.select(k=10))
        own = await self._client.select(k=10, user=viewer, explain=True)
        table = _new_table()
        table.add_column("", justify="right", style="dim")
        table.add_column("For a newcomer")
        table.add_column(f"For {viewer}")
        shared_ids = {film.id for film in shared}
        for rank, (left, item) in enumerate(zip(shared, own.items, strict=True), 1):
            mark = "  " if item.id in shared_ids else "+ "
            right = self._marked(self._films[item.id], mark, "green")
            reason = Padding(Text(self._reason(item.why or {}), style="dim"), (0, 0, 0, 4))
            table.add_row(str(rank), self._marked(left, "", ""), Group(right, reason))
        likes = ", ".join(self._films[id].name for id in VIEWERS[viewer])
        self._heading(f"A feed for {viewer}, a new viewer who liked {likes}")
        self._console.print(table)
        self._note(
            f"The feed learnt from the {report['visits']:,} visits of {report['users']} users. "
            f"Of recent ones, {report['hit_rate']:.0%} found a liked film in their own top ten, "
            f"and {report['best_adviser_hit_rate']:.0%} in that of the best single adviser. "
            "These are live gauges, and no measurement: the method was developed on these ratings."
        )

    async def _show_rows(self, likes: list[str]) -> None:
        for liked in likes:
            row = await self._client.select(k=_ROW_LENGTH, recent=[liked], taste=1, exclude=likes)
            self._heading(f"Because you liked {self._films[liked].title}")
            for film in self._listed(row):
                self._console.print(Text(f"  {film.title}"))
        self._note(
            'Each row is one select with "recent" and "taste": 1. It goes by what the same people '
            "liked, and by genre."
        )

    def _figures(self, films: list[Listing]) -> tuple[str, str]:
        units = np.array([self._vectors[film.id] for film in films])
        redundancy = (units @ units.T)[np.triu_indices(len(films), 1)].mean()
        likes = np.mean([self._likes[film.id] for film in films])
        return f"redundancy {redundancy:.2f}", f"mean likes {likes:.0f}"

    def _reason(self, why: dict[str, Any]) -> str:
        reason: str = why.get("reason", "")
        if "because" in why:
            return reason.replace(why["because"], self._films[why["because"]].name)
        return reason

    def _show_learning(self, report: dict[str, Any]) -> None:
        curve = report["curve"]
        indices = np.unique(np.geomspace(1, len(curve), _CURVE_ROWS + 1).astype(int))[:-1] - 1
        table = _new_table()
        for heading in ("Visits", "Schedule", "Best fixed list", "Share of it", "(1-1/e)-regret"):
            table.add_column(heading, justify="right")
        for point in (*(curve[index] for index in indices), report):
            table.add_row(
                f"{point['jobs']:,}",
                f"{point['reward']:.1%}",
                f"{point['hindsight']:.1%}",
                f"{point['reward'] / point['hindsight']:.0%}",
                f"{point['regret']:+.3f}",
            )
        self._heading("A schedule of ten films, learnt from visits in time order")
        self._console.print(table)
        self._note(
            "A visit is one user's likes on one day, and a list scores the share of visits that "
            "find a liked film in it. The fixed list is chosen with hindsight. Regret is below "
            "zero when the schedule earns over 63% of that list's score."
        )

    def _listed(self, decision: Decision) -> list[Listing]:
        return [self._films[item.id] for item in decision.items]

    def _marked(self, film: Listing, mark: str, colour: str) -> Text:
        room = max(16, (self._console.width - 8) // 2 - len(mark))
        title = film.title if len(film.title) <= room else film.name
        if len(title) > room:
            title = f"{title[: room - 3]}..."
        return Text(mark + title, style=colour if mark.strip() else "")

    def _heading(self, text: str) -> None:
        self._console.print(f"\n{text}\n", style="bold cyan")

    def _note(self, text: str) -> None:
        self._console.print(f"\n{text}", style="dim", width=min(self._console.width, 100))


def _new_table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)

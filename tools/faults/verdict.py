"""Compares what came out with what was written."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from pipeline.arrays import Json
from tools.faults.deployment import Deployment

_CATCH_UP_SECONDS = 120


@dataclass
class Outcome:
    delays: dict[str, list[float]]  # as written, by link
    snapshots: list[Json]
    alerts: list[Json]
    posted: list[Json]
    mishaps: list[str]
    has_every_snapshot: bool = True

    def failures(self) -> list[str]:
        return [*self.mishaps, *self._of_rows(), *self._of_snapshots(), *self._of_alerts()]

    def _of_rows(self) -> list[str]:
        failures = []
        links = {link["link"]: link for link in self.snapshots[-1]["links"]}
        for name, delays in self.delays.items():
            link = links.get(name, {"samples": 0, "mean": None})
            applied, mean = link["samples"], link["mean"]
            if applied != len(delays):
                failures.append(f"{name}: {len(delays):,} rows written, {applied:,} applied")
            # Every delay is different, so a lost row and a doubled one do not cancel here.
            elif not math.isclose(mean, fmean(delays), rel_tol=1e-11):
                failures.append(f"{name}: the mean is {mean}, and of the rows {fmean(delays)}")
        return failures

    def _of_snapshots(self) -> list[str]:
        numbers = pairwise(snapshot["seq"] for snapshot in self.snapshots)
        most_step = 1 if self.has_every_snapshot else math.inf
        return [f"snapshot {b} follows {a}" for a, b in numbers if not 1 <= b - a <= most_step]

    def _of_alerts(self) -> list[str]:
        published = [json.dumps(alert) for alert in self.alerts]
        first_posts = list(dict.fromkeys(json.dumps(alert) for alert in self.posted))
        if not published:
            return ["no alert was raised, so the webhook was not tested"]
        if len(set(published)) < len(published):
            return ["an alert was published twice"]
        if missing := set(published) - set(first_posts):
            return [f"{len(missing)} of {len(published)} alerts were not posted"]
        return [] if first_posts == published else ["the posts are not the alerts, in their order"]


def finish(deployment: Deployment, has_every_snapshot: bool) -> Outcome:
    """Stop writing, let everything catch up, and gather the results."""
    receiver = deployment.receiver

    def all_applied() -> bool:
        return all(
            deployment.link(name)["samples"] >= len(rows)
            for name, rows in deployment.delays.items()
        )

    with suppress(TimeoutError):  # the outcome says what is missing
        deployment.wait(lambda: receiver.alerts, "an alert", _CATCH_UP_SECONDS)
    deployment.stop_writing()
    with suppress(TimeoutError):
        deployment.wait(all_applied, "the rows", _CATCH_UP_SECONDS)
        last = deployment.snapshot["seq"] + 4  # time for any doubled row to show
        deployment.wait(lambda: deployment.snapshot["seq"] >= last, "snapshots", _CATCH_UP_SECONDS)
    for command in (deployment.follower, deployment.piped):
        command.stop()
    snapshots, alerts = deployment.service.results()
    with suppress(TimeoutError):
        deployment.wait(
            lambda: all(alert in receiver.alerts for alert in alerts), "posts", _CATCH_UP_SECONDS
        )
    for command in deployment.service.commands:
        command.stop()
    mishaps = [exit_ for command in deployment.commands for exit_ in command.exits]
    mishaps += [
        f"{command.name} logged a traceback"
        for command in deployment.commands
        if "Traceback" in command.log_file.read_text()
    ]
    return Outcome(
        deployment.delays, snapshots, alerts, receiver.alerts, mishaps, has_every_snapshot
    )

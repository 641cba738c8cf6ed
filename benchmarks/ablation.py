"""What each of the detector's mechanisms buys: `python -m benchmarks.ablation`.

Each is switched off in turn, and tried on the troubles that the whole detector gets right.
With names of troubles as its arguments, it tries only those, and shows the wrong incidents.
"""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from math import inf

from benchmarks.report import print_table
from benchmarks.scenes import Story
from benchmarks.troubles import TROUBLES, Trouble
from pipeline.detection.parameters import Parameters

WHOLE = Parameters()
HUGE, TINY = 1e6, 1e-6  # for values that may meet a zero, or divide

WITHOUT: dict[str, dict[str, float]] = {
    "clipping spikes": {"clip": HUGE},
    "the anchor": {"anchor_slowness": WHOLE.most_drift},
    "the anchor's own drift": {"anchor_slowness": inf},
    "waiting out a better level": {"shortest_spell": 0, "longest_spell": 0},
    "allowing for noise": {"noise_line": 0},
    "allowing for wander": {"wander_line": 0},
    "doubting a young wander": {"young_samples": 0},
    "expecting some spikes": {"least_slow_share": TINY},
    "learning a route's slow share": {"most_slow_share": WHOLE.least_slow_share},
    "learning the network's loss": {"most_normal_loss": 1e-4},
    "the limit on normal loss": {"most_normal_loss": 0.99},
    "suspects wider than a link": {"wide_cost": HUGE},
    "faults on only some flows": {"some_cost": inf},
    "a lead over rivals": {"lead": 0},
    "comparing sizes of rises": {"size_doubt": 100},
    "doubting sizes of rises": {"size_doubt": 0},
    "one cause for several links": {"shared_by": inf},
    "the limit on a hit's evidence": {"most_per_hit": HUGE},
    "the limit on a turn's evidence": {"most_per_turn": HUGE},
    "the least duration": {"min_duration": TINY},
    "a shorter one in a short log": {"young_duration": HUGE},
    "patience with no place": {"patience": 1},
    "never accepting a queue": {"queueing": inf},
    "holding a flapping fault": {"hold_pauses": 0},
}

Cases = dict[tuple[str, int], Trouble]  # by name and seed
Mistakes = dict[tuple[str, int], Story]


def without(mechanism: str) -> Parameters:
    """All values stay floats, or the kernels would be compiled again."""
    return WHOLE._replace(**{name: float(value) for name, value in WITHOUT[mechanism].items()})


def mistakes(cases: Cases, tuned: Parameters) -> Mistakes:
    stories = ((key, case.log.story(tuned=tuned)) for key, case in cases.items())
    return {key: story for key, story in stories if not cases[key].is_right(story)}


def _row(title: str, wrong: Mistakes, in_full: bool) -> Sequence[object]:
    counts = Counter(name for name, _ in wrong)
    if in_full:
        which = [f"{name}, seed {seed}: {story[:4]}" for (name, seed), story in wrong.items()]
    else:
        which = [f"{name} ({count})" for name, count in counts.items()]
    return [title, len(counts), ", ".join(which)]


def rows(cases: Cases, in_full: bool) -> Iterator[Sequence[object]]:
    wrong = mistakes(cases, WHOLE)
    yield _row("nothing", wrong, in_full)
    right = {key: case for key, case in cases.items() if key not in wrong}
    for mechanism in WITHOUT:
        yield _row(mechanism, mistakes(right, without(mechanism)), in_full)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("troubles", nargs="*")
    parser.add_argument("--seeds", type=int, default=2)
    given = parser.parse_args()
    if unknown := set(given.troubles) - set(TROUBLES):
        parser.error(f"no trouble is called {min(unknown)}: choose from {', '.join(TROUBLES)}")
    names = given.troubles or list(TROUBLES)
    cases = {(name, seed): TROUBLES[name](seed) for name in names for seed in range(given.seeds)}
    title = f"{len(names)} troubles, each on {given.seeds} seeds"
    header = ["without", "troubles wrong", "which (on how many seeds)"]
    print_table(title, header, rows(cases, bool(given.troubles)))


if __name__ == "__main__":
    main()

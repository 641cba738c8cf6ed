"""What the checks can find, and how each finding is put to the user."""

from pipeline.arrays import Floats, Ints
from pipeline.jit import inlined

TOO_SMALL, TOO_LARGE, UNIT_JUMP, CLOCK_OFFSET, CLOCK_STEP, BY_PATH, FROZEN = range(7)
CLOCKS = {CLOCK_OFFSET, CLOCK_STEP}  # two signs of one trouble

_IF_TIMEOUT = (
    "that is taken as a delay; if it means a timeout, have the prober write null, or give "
    "sak replay or sak send --timeout-value {figure:.15g} (in the log's own unit)"
)
_SET_CLOCKS = "synchronise the two clocks, or measure round trips"
MESSAGES = {
    TOO_SMALL: "{route} reads exactly {figure:g} ms, far below its other replies; " + _IF_TIMEOUT,
    TOO_LARGE: "{route} reads exactly {figure:.15g} ms again and again; " + _IF_TIMEOUT,
    UNIT_JUMP: (
        "{route} jumps from about {figure:.3g} to {value:.6g} ms, as if its unit had changed; "
        "if it has, write every delay in one unit, or give the table a unit column"
    ),
    CLOCK_OFFSET: (
        "{route} takes less than no time, and the way back makes up for it, as if the clocks "
        "were about {figure:.1f} ms apart; " + _SET_CLOCKS
    ),
    CLOCK_STEP: (
        "{route} has moved by {figure:+.1f} ms and the way back by the opposite, as if a clock "
        "had stepped or drifted, which can raise false alerts; " + _SET_CLOCKS
    ),
    BY_PATH: (
        "the time starts over with {route}, as if the rows were sorted by path; the means hold, "
        "but `current`, --every and alerts need the rows sorted by time"
    ),
    FROZEN: (
        "{route} used to vary and now repeats exactly {figure:g} ms, as if its prober or exporter "
        "had frozen; until that is mended, a fault on it cannot show"
    ),
}


@inlined
def note(rows: Ints, figures: Floats, kind: int, row: int, figure: float) -> None:
    """Keep the first finding of each kind."""
    if rows[kind] < 0:
        rows[kind], figures[kind] = row, figure

"""The tuned values for time, each with the case that needs it. Times are in seconds."""

# The clock
LEAP_SECONDS = 60.0  # a smaller step is always believed
LEAP_STEPS = 3.0  # times the longest usual step: a slow prober's rounds are no leaps
LEAP_SAMPLES = 12  # in a row, from most senders, so that a few stray dates move nothing
LONE_LEAP_SECONDS = 300.0  # with half those samples, where the other senders never return
CLOCK_CHANGE_SECONDS = 2 * 3600.0  # a step back up to this may be a clock being set
STEP_BACK_SAMPLES = 10_000  # in a row, so that an old log sent again does not turn the clock back
TRIAL_SAMPLES = 100  # during which a new clock leaps freely, and a leap is as easily undone
LATE_SECONDS = 180.0  # behind the clock: a backlog, not rows that are merely shuffled
STEADY_LAG_SECONDS = 30.0  # for which a lag must hold, to be a slow clock and not a backlog

# Rhythm
GAP_MEMORY = 500  # gaps over which a rhythm is learned
GAPS_TO_JUDGE = 10  # before a route can be called silent
PEAK_SECONDS, PEAK_FADE = 86_400.0, 0.9  # how long the longest gaps are remembered
MISSED_TURNS = 3.5  # of a regular prober
GAP_DEVIATIONS = 18.0  # for a random prober: a gap that chance never makes
YOUNG_RHYTHM_GAPS = 30  # widens that while few gaps have been seen
ROUTES_PER_SAMPLE = 64  # of a roll call, that each sample pays for
STALE_GAPS, LEAST_STALE_SECONDS = 5, 60.0  # after which a route's figures are stale
TOGETHER_SECONDS = 10.0  # troubles that begin within this, and those missed turns, began together

"""The detector's tuned values, each with its unit and the case that needs it.

"The least" is the least change worth an alert: --min-change or --min-loss. Evidence is a
log-likelihood ratio, and a gain is twice that.
"""

# The clock
LEAP_SECONDS = 60.0  # a smaller step is always believed
LEAP_STEPS = 3.0  # times the longest usual step: a slow prober's rounds are no leaps
LEAP_SAMPLES = 12  # in a row, from most senders, so that a few stray dates move nothing
LONE_LEAP_SAMPLES, LONE_LEAP_SECONDS = 6, 300.0  # the same where the other senders never return
CLOCK_CHANGE_SECONDS = 2 * 3600.0  # a step back up to this may be a clock being set
STEP_BACK_SAMPLES = 10_000  # in a row, so that an old log sent again does not turn the clock back
YOUNG_CLOCK_STEPS = 100  # during which any leap is believed, since nothing says what is usual
LEAP_ON_TRIAL = 100  # samples during which a leap is as easily undone as it was made
LATE_SECONDS = 180.0  # behind the clock: a backlog, not rows that are merely shuffled
STEADY_LAG_SECONDS = 30.0  # for which a lag must hold, to be a slow clock and not a backlog

# A route's normal delay
RECENT = 12  # samples kept for each route; the saved state has this many
WARM = 24  # samples before a route is judged, so that a new route raises nothing
CLIP = 3.0  # deviations: a spike teaches no more than this
SCALE_MEMORY = 128  # samples over which noise is learned
DEVIATION_PER_SCALE = 1.3  # for a mean absolute deviation that is clipped
LEAST_DEVIATION = 0.02  # of the least: a path timed in whole ms shows no noise at all
YOUNG_NOISE_SAMPLES = 4  # widens a deviation that rests on few samples
NORMAL_SECONDS = 3600.0  # how slowly the normal follows drift
MOST_DRIFT = 1 / 64  # a sample's share: slow probes must not absorb a step
UNDATED_DRIFT = 1 / 1024  # a sample's share, in a log with no times
ANCHOR_SLOWNESS = 72.0  # times slower still, so that a rise over days is not followed
SETTLED_LOW_SECONDS = (300.0, 3 * 3600.0)  # the least and most that a better level must last
SPIKE = 8.0  # deviations
BURSTY = 1 / 5000  # spikes a sample: such a route has bursts of them too

# Wander
BLOCK, BLOCK_GROWTH, TIME_SCALES = 8, 4, 4  # blocks of 8, 32, 128 and 512 samples
LONGEST_BLOCK_SECONDS = 3600.0  # what moves more slowly, like evening congestion, is no habit
WANDER_MEMORY = 32  # blocks
HABIT_REACH = 6.0  # deviations: a block further from the normal is a fault, and teaches nothing
YOUNG_WANDER_SAMPLES = 64  # widens a wander that rests on few blocks
RESTLESS = 3.0  # deviations: after a passing rise under this, a link's rises must exceed it
RESTLESS_SECONDS = 7 * 86_400.0
WANDERS = 4.5  # a rise must be this many times the wander

# A route's normal loss
LOSS_MEMORY = 2000.0  # probes
BORROWED_PROBES = 200.0  # the weight of the network's loss in each route's own
FIRST_LOSS_GUESS = 0.005  # the network's loss, before it has shown any probes
LEAST_USUAL_LOSS = 2e-4  # so that two losses are never enough
MOST_USUAL_LOSS = 0.5  # of the least: more is never normal, however slowly it came
HIGHEST_LOSS = 0.98  # keeps the logarithms finite

# Suspicion
SUSPECT = 12.0  # evidence that asks for a review
STIRRING = 6.0  # evidence that stops a route from learning, and counts it among the troubled
MOST_PER_DELAY, MOST_PER_LOSS = 2.0, 5.0  # evidence from one sample, so that spikes do not add up
SLACK = 0.7  # of the least: residuals under it count against a rise
TOLERANT = 256  # samples, after a rise was too small to tell, for which it asks for no review
SHADOW = 0.5  # of the open faults on a route: a further one must add this much
SPELL_BREAK = 30  # samples a route with no call for a review, that end a spell of them
SPELL_REST, LONGEST_REST = 0.2, 20_000  # of the spell's samples, waited before the next review
LONGEST_REVIEW_WAIT = 2.0  # seconds
ROUTES_PER_REVIEW_SAMPLE = 4  # routes of a review that each later sample pays for

# Naming a slow link
MIN_DURATION, YOUNG_DURATION = 5.0, 0.04  # seconds; or this share of a short log, if that is less
LEAST_SAMPLES = 6  # before a rise counts as lasting
SAMPLES_PER_ROUTE = 2  # the same, for a link with many routes
BURST_SAMPLES, LONGEST_BURST_SECONDS = 13, 3600.0  # a bursty route needs the sooner of these
SMALL_RISE = 1.8  # times the least: there, a smaller rise must last twice as long
WINSORISE = 2.5  # deviations from the median
FAULT_NOISE = (0.15, 0.5)  # of a route's rise: the least and the most noise ascribed to it
WORTH_ADDING = 14.0  # the gain that a further link must bring
MOST_LINKS = 12  # in one explanation; what needs more is told as paths
SURE, SURE_IF_BURSTY = 5.5, 6.0  # standard errors; heavy tails make large ones common
JUST_UNDER = 0.95  # of the least, so that a rise of exactly the least is told
MARGIN = 2.0  # standard errors of doubt, when a rise is held against the least
CLEAR_WINNER, TIED = 14.0, 1.0  # gains over a rival link
DELAY_PATIENCE = 7  # samples a route before a rival is overruled
HOPS_SEARCHED = 4  # for the fall that shows a router to be slow only at answering

# Naming a lossy link
SURE_LOSS = 28.0  # the gain for partial loss; half of it is the evidence for a dead route
OVER_SLIGHT_LOSS, SLIGHT_LOSS = 10.0, 0.25  # the gain over this share of the least, too
OUTCOMES = 256  # samples of each route that are remembered as lost or not
DEAD_RUN, SURELY_DEAD_RUN = 4, 5  # probes lost in a row: for a link, and for a path by itself
LOSSIEST_ALIVE = 0.25  # the most that a run is judged against: a dying link's own rate chases it
LOSSY_ROUTES = 5  # that must have lost a probe, or else most of the link's routes
UNEVEN = 4.0  # deviations of chi-square: the link's routes do not lose alike
CLEAR_LOSS_WINNER = 9.0  # gain over a rival link
LOSS_PATIENCE = 100  # probes a route before rivals are named together
BUNDLE_ROUTES, BUNDLE_SHARE = 3, 0.25  # dead routes, and their share, that name a bundle's link

# Following a fault
RECOVERED_DELAY, RECOVERED_LOSS = 14.0, 8.0  # evidence
CLEAR = 0.5  # of the size announced: a link that hovers at the threshold stays one incident
NEARLY_LEAST = 0.8  # of the least: what is left of a large fault when it counts as over
FURTHER = 1.5  # times the size announced, for another firing record
LEVEL_MEMORY = 32  # samples a route, or lost probes, over which a fault's size is followed
CAUTION_PROBES = 4.0  # counted as delivered: a fault is found when its luck is worst
STEADY = 0.25  # of the least: a level that moves further is not accepted
QUEUEING = 2.0  # times the normal noise: such a rise is never accepted
RECURRENCE_SECONDS = 1800.0  # a fault within this of the last is the same cause; the longest hold
HOLD_PAUSES = 5.0  # times the longest pause, for each relapse after the first
REVISION_GAPS = 20.0  # turns of the prober, after which a change in an incident's paths is told
TOGETHER_SECONDS, TOGETHER_GAPS = 10.0, 3.0  # paths whose troubles begin this close are one

# Silence
GAP_MEMORY = 500  # gaps over which a rhythm is learned
GAPS_TO_JUDGE = 10  # before a route can be called silent
PEAK_SECONDS, PEAK_FADE = 86_400.0, 0.9  # how long the longest gaps are remembered
MISSED_TURNS = 3.5  # of a regular prober
GAP_DEVIATIONS = 18.0  # for a random prober: a gap that chance never makes
YOUNG_RHYTHM_GAPS = 30  # widens that while few gaps have been seen
ROUTES_PER_SAMPLE = 64  # of a roll call, that each sample pays for
STALE_GAPS = 5  # usual gaps, after which a route's figures are stale
LEAST_STALE_SECONDS = 60.0

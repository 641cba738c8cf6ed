"""Every tuned value of the detector, with its unit and the case that needs it.

"The least" is the least change worth an alert: --min-change or --min-loss. A gain is twice a
log-likelihood ratio.
"""

# The clock
LEAP_SECONDS = 60.0  # a smaller step forward is always believed
LEAP_STEPS = 20.0  # times the usual step: a slow prober's steps are no leaps
LEAP_CONFIRMATIONS = 4  # samples in a row, so that one stray date moves nothing
CLOCK_ESTABLISHED = 100  # steps before a leap is doubted
BEHIND_SECONDS = 3600.0  # a sample this old speaks against the clock
CLOCK_RESET_AFTER = 1000  # such samples in a row: the clock itself was wrong
PEAK_FADE = 0.9  # the least that a remembered longest step or gap keeps at each new one

# A route's normal
RECENT = 12  # samples kept for each route; the saved state has this many
WARM = 24  # samples before a route is trusted, so that a new route raises nothing
CLIP = 3.0  # deviations: a spike teaches no more than this
SCALE_MEMORY = 128  # samples over which noise is learned
SCALE_PER_MEDIAN_DISTANCE = 1.2  # the first scale, from the first samples
DEVIATION_PER_SCALE = 1.3  # for a mean absolute deviation that is clipped
LEAST_DEVIATION = 0.02  # of the least: a path timed in whole ms shows no noise at all
YOUNG_SCALE_SAMPLES = 4  # widens a deviation that rests on few samples
NORMAL_SECONDS = 3600.0  # how slowly the normal follows drift
MOST_DRIFT = 1 / 64  # a sample's share: slow probes must not absorb a step
UNDATED_DRIFT = 1 / 1024  # a sample's share, in a log with no times
LOSS_DRIFT = 0.25  # of the drift of delay: losses are rare, and need a longer memory
SPIKE = 8.0  # deviations
LOW = 0.5  # deviations under the normal, for a sample to count towards a fall
SETTLED_LOW_SAMPLES, SETTLED_LOW_SECONDS = 40, 300.0  # a shorter dip must not become the normal
SLOWLY_SETTLED_LOW_SECONDS = 3 * 3600.0  # the same for a slow prober, with RECENT samples

# Suspicion
SUSPECT = 12.0  # the CUSUM that stops the scan
MOST_PER_SAMPLE = 2.0  # of the CUSUM, so that spikes do not add up
SLACK = 0.7  # of the least: residuals under it count against a change
NOISY_SLACK = 0.5  # deviations: the same on a route whose noise is over the least
HIGHEST_USUAL_LOSS, HIGHEST_LOSS = 0.98, 0.99  # shares that keep the logarithms finite

# Evidence
LEAST_SAMPLES = 6  # before a change counts as lasting
SAMPLES_PER_ROUTE = 2  # the same, for a link with many routes
BURSTY = 1 / 5000  # spikes a sample: such a route has bursts of them too, and needs RECENT samples
LONGEST_BURST_SECONDS = 3600.0  # a slow prober does not wait longer than this
WINSORISE = 2.5  # deviations from the median
SPREAD_SAMPLES = 5  # before a new level's own noise is believed
LEAST_LOSS_VARIANCE = 0.01  # of one probe, so that a single loss is not overrated

# Naming a link
WORTH_ADDING = 14.0  # the gain that a further link must bring
MOST_LINKS = 8  # in one explanation
SURE_RISE, SURE_FALL = 6.0, 4.0  # standard errors
MARGIN = 2.0  # standard errors between a change and the least
NEARLY_LEAST = 0.95  # of the least, so that a change of exactly that is reported in the end
CLEAR_WINNER, TIED = 14.0, 1.0  # gains over a rival link
DELAY_PATIENCE, LOSS_PATIENCE = 7, 300  # probes a route before a rival is overruled
CONTRADICTS = 4.5  # standard errors by which a route fails to show its link's rise
CONTRADICTING_SAMPLES = 3  # on one such route, to dismiss the rise
CONTRADICTING_SHARE = 0.1  # of the link's routes, to dismiss it with fewer samples
HASTY_SECONDS = 10.0  # reviews closer than this make a link rest
LONGEST_REST = 1024  # samples
HOPS_SEARCHED = 4  # for the fall that shows a router to be slow only at answering

# Incidents
CLEAR = 0.5  # of the least: a link that hovers at the threshold stays one incident
NEAR = 4.0  # times the least: under this, doubt counts against clearing
FURTHER = 0.25  # of the change announced: heavy congestion wanders by more than the least

# Silence
GAP_MEMORY = 500  # gaps over which a rhythm is learned
GAPS_TO_JUDGE = 10  # before a route can be called silent
PEAK_SECONDS = 86_400.0  # how long the longest gaps are remembered
MISSED_TURNS = 3.5  # of a regular prober
GAP_DEVIATIONS = 18.0  # for a random prober: a gap that chance never makes
YOUNG_RHYTHM_GAPS = 30  # widens that while few gaps have been seen
ROUTES_PER_SAMPLE = 64  # of a roll call, that each sample pays for
STALE_GAPS = 5  # usual gaps, after which a route's figures are stale
LEAST_STALE_SECONDS = 60.0

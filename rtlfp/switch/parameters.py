"""The constants that shape the switch's results. docs/detector.md has the equations that use them.

Levels are natural logarithms of power. Any change that alters a result takes a new
`rtlfp.model.signal.DETECTOR_VERSION`.
"""

from typing import NamedTuple


class Parameters(NamedTuple):
    # The channel guard and the features
    settle_s: float = 0.2  # for the filters to forget the start, a gap or damage
    band_smoothing_s: float = 0.05  # of the powers that are no evidence
    outlier: float = 3.4  # by which a channel's high-band power may stray from the others': a factor of 30
    peak_margin: float = 0.4  # a beta peak up to this height above the background may be chance
    # The gain
    trend_s: float = 0.3  # the smoothing with which the bands are compared
    gain_step: float = 0.3  # the smallest change that counts as a step
    tolerance: float = 0.3  # standard deviations of the power, up to which a shared fall is ignored
    collapse: float = 2.3  # a fall of the low band and of beta that no brain shows: a factor of 10
    flatness: float = 0.7  # a spectrum whose bands lie this close is white noise
    # The baseline
    rise_per_s: float = 0.001  # how fast it may rise at first,
    rise_per_s2: float = 0.00006  # and how much faster for each second that the level stays above it
    noisy_rise_per_s: float = 0.25  # how fast it may rise to the calibration's level, for a variance of 1
    noisy_spread: float = 0.55  # a standard deviation under this shortens its time constant and the margins
    doubt: float = 0.5  # standard deviations by which that level, or the warm-up's, may be too low
    drift_per_s: float = 0.04  # how fast it may follow the low and the high band
    memory_s: float = 120.0  # for which it may return at once to the level before an endless `move`
    # The state model
    samples_per_s: float = 18.0  # effective samples in a second of log power, behind a model's filters,
    plain_samples_per_s: float = 7.5  # and without them
    boundary_spreads: float = 1.15  # the lowest decision boundary without a model, in standard deviations
    switches_per_s: float = 0.45  # the prior chance of a change, the same at every moment
    enter: float = 1.8  # log odds at which `move` begins, at a caution of 1,
    enter_per_doubling: float = 1.5  # what each doubling of the caution adds,
    leave: float = -2.0  # and at which it ends
    hold: float = (
        0.75  # standard deviations by which the boundary may be lower in `move`, down to half the depth
    )
    hold_s: float = 6.0  # the time constant with which that fades, so that a false `move` does not last
    trust: float = 0.6  # the factor on the log odds of a missed movement, when the baseline allows for one
    missed_depth: float = 0.25  # the depth that it allows for where none was measured
    recover_s: float = 0.5  # of `unknown` after evidence has returned


PARAMETERS = Parameters()

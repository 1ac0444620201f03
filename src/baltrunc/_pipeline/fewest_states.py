"""The fewest states that change no band of the response, which is what `minreal` promises.

Hankel singular values judge a state beside the largest gain, and leave out the unstable ones. A
staircase judges it by its couplings. Each can be wrong, so the user's own response decides.

The staircase is tried at rank tolerances from 1e-8 to 1e-14. The response is compared at 40
frequencies, each judged by the gain within a factor of four of it. If no candidate passes, every
state on a path from an input to an output stays.
"""

from .._balancing.projection import project
from .._core.system import System
from .._spectral.bands import Bands, points_for_bands
from .._spectral.staircase import MOST_STATES, shortest_staircase
from .minimal import connected_states
from .reduction import Reduction
from .sampling import all_samples


def better_realization(reduction: Reduction) -> System | None:
    """One with fewer states than the balanced one, or with a band that this has lost."""
    (model,) = reduction.fitted.models
    (balanced,) = reduction.systems
    sampler = reduction.report.sampler
    if sampler is None or not 0 < model.n_poles <= MOST_STATES:
        return None
    samples = all_samples(reduction.fitted, sampler.accurate, points_for_bands(sampler.grid))
    if not samples.points.size:
        return None
    bands = Bands.of(model.static, samples)
    is_whole = bands.are_kept_by(balanced)
    connected = project(model, connected_states(model))
    to_beat = balanced.n_states if is_whole else connected.n_states
    found, order = shortest_staircase(connected, bands, to_beat)
    if found is not None:
        return found
    # If both methods drop as many states, what is off is the rounding of a dense form.
    is_confirmed = order == balanced.n_states < connected.n_states
    return None if is_whole or is_confirmed or not bands.are_kept_by(connected) else connected

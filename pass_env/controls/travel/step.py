"""The fixed step that follows travel. It looks at one frame, and knows no SINR, power or beamformer.

Each waveguide is given a user, for the largest product of path gains. Where users walk, it radiates from the one
antenna that is strongest at that user. Where they stand, that is only the start: each waveguide's antennas in turn
take the last centimetres and the shares that maximise det(HHᴴ + εI), which makes the channel strong and its columns
orthogonal. As a function of one column h, that determinant grows with the form hᴴ(Σ_{j≠m} H_jH_jᴴ + εI)⁻¹h.

It sweeps four times, over 64 positions within 2.3 wavelengths. One wavelength of the reach is kept for that.
"""

from pass_env.compiled import Array, allocating, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.sharing import take_rows
from pass_env.controls.assignment import favour
from pass_env.controls.phases import PhaseWork, line_up, new_work, prepare, write_action
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene, fill_channel
from pass_env.physics.linalg import fill_gram, inner, invert_shifted, scaled
from pass_env.physics.motion import project
from pass_env.physics.path_gains import assign, faintest, fill_strongest
from pass_env.physics.system import FIXED_SPLIT, System
from pass_env.physics.walking import count_walkers

SHORT_LOOPS = True
SWEEPS = 4
_RIDGE = 0.01  # ε, as a part of the user's gain from all waveguides
_DEAD = 1e-9  # the least that a column counts for, as when all its links are blocked
_OTHERS = 0.2  # the other antennas' amplitude at the start, over the strongest one's
_PRICE = 0.25  # of a metre, in parts of the determinant
_ROWS_AT_ONCE = 8


@kernel
def _fill_form(m: int, ridge: Array, gram: Array, work: PhaseWork) -> None:
    """Fill `work.form` with waveguide m's Q, scaled so that the present column's form is 1."""
    users = len(ridge)
    value = 0.0
    fill_gram(work.channel, work.channel.shape, m, gram)
    invert_shifted(gram, ridge, users, work.form)
    for k in range(users):
        for j in range(users):
            value += inner(work.channel[k, m], work.form[k, j] * work.channel[j, m])
    for k in range(users):
        for j in range(users):
            work.form[k, j] = scaled(work.form[k, j], 1 / max(value, _DEAD))


@allocating
def arrive(
    counters: Array,
    leads: bool,
    system: System,
    moves: Array,
    scenes: Scene,
    users: Array,
    start: Array,
    wishes: Array,
    out: Array,
) -> None:
    """Fill `out` with raw actions for antennas that go from `start` to `wishes` (B, M, N), for `users` midway."""
    k = len(system.targets)
    m = len(system.home_x_m)
    gains = empty((k, m), 0.0)
    antennas = empty((k, m), 0)
    served = empty(max(k, m), 0)
    work = new_work(system)
    ridge = empty(k, 0.0)
    gram = empty((k, k), 0j)
    first = 0
    last = 0
    while True:
        first, last = take_rows(counters, len(start), _ROWS_AT_ONCE, last - first, leads)
        if first == last:
            return
        for i in range(first, last):
            scene = scene_at(scenes, i)
            is_walked = count_walkers(system, scene.users, scene.ends) > 0
            project(system, start[i], wishes[i], work.x if is_walked else work.anchor)
            fill_strongest(system, users[i], work.x if is_walked else work.anchor, gains, antennas)
            assign(gains, served)
            if is_walked:
                favour(gains, antennas, served, 0.0, work.split)
            else:
                prepare(system, scene, start[i], moves, work)
                if system.radiation != FIXED_SPLIT:
                    favour(gains, antennas, served, _OTHERS, work.split)
                fill_channel(work.links, work.split, work.channel)
                for user in range(k):
                    total = 0.0
                    for j in range(m):
                        total += gains[user, j] * system.gains[user] ** 2
                    ridge[user] = _RIDGE * max(total, faintest(system, user))
                for turn in range(SWEEPS * m):
                    _fill_form(turn % m, ridge, gram, work)
                    line_up(system, start[i], turn % m, _PRICE, work)
            write_action(system, start[i], work, out[i])

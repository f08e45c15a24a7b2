"""The graph control's fixed step, which sets the millimetres and the split. It knows no objective.

Antennas first travel to where the action sends them. Each waveguide then takes one user, for the largest product of
path gains times the action's weights, and starts from the antenna that is strongest there.

Where users stand, each antenna in turn takes the place within a few wavelengths, and the share, that `criterion`
favours. A change that lowers the aim is taken back. Where moving is free, further passes look at wider places.

Where users walk, no such phases last. Only that strongest antenna radiates, with any that stand close to it. Those are
put λ/(n_eff + cos θ) apart, where θ is the user's angle from the waveguide, and so stay in phase during the walk.
"""

import math
from typing import NamedTuple

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.controls.assignment import favour
from pass_env.controls.graph.criterion import Criterion, fill_form, leave_out, measure, new_criterion
from pass_env.controls.phases import PhaseWork, new_work, place, prepare, write_action
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene, fill_channel, fill_column
from pass_env.physics.law import distance, spot_on, user_at
from pass_env.physics.linalg import copy_values
from pass_env.physics.motion import cut_overdraft, project, reachable
from pass_env.physics.path_gains import assign, faintest, favourite, fill_strongest
from pass_env.physics.system import FEED, FIXED_SPLIT, HIGH, System
from pass_env.physics.terms import fill_terms
from pass_env.physics.walking import count_walkers

SHORT_LOOPS = True
_OTHERS = 0.2  # the other antennas' amplitude at the start, over the strongest one's
_MEMORY = 0.5  # of the users' weights from one antenna to the next, which keeps a fair aim from swinging
_CLOSE = 24  # wavelengths, within which antennas join the one that serves a walking user


class GraphAction(NamedTuple):
    """B actions of the graph control, in physical terms."""

    x: Array  # (B, M, N), in order along each waveguide
    serve: Array  # (B, M, K), the weights c
    ridge: Array  # (B, M, K), as a part of the user's gain from all waveguides
    fairness: Array  # (B, M), α
    price: Array  # (B, M), of a metre's move, in units of the aim


class Passes(NamedTuple):
    """The passes in which phases are lined up."""

    moves: Array  # (passes, CANDIDATES), each antenna's candidates around where it stands
    sweeps: int  # in each pass


class Choices(NamedTuple):
    """Work space: whom each waveguide starts from."""

    gains: Array  # (K, M), of the strongest antenna
    weighted: Array  # (K, M), times the action's weights
    antennas: Array  # (K, M)
    served: Array  # (max(K, M),)


@allocating
def _new_choices(users: int, waveguides: int) -> Choices:
    shape = users, waveguides
    return Choices(empty(shape, 0.0), empty(shape, 0.0), empty(shape, 0), empty(max(users, waveguides), 0))


@kernel
def _choose(system: System, users: Array, x: Array, serve: Array, choices: Choices) -> None:
    """Assign each waveguide a user, for the largest product of path gains times the weights `serve`."""
    fill_strongest(system, users, x, choices.gains, choices.antennas)
    for k in range(len(users)):
        for m in range(len(x)):
            choices.weighted[k, m] = choices.gains[k, m] * serve[m, k]
    assign(choices.weighted, choices.served)


@kernel
def _hold_in_phase(system: System, start: Array, users: Array, choices: Choices, work: PhaseWork) -> None:
    """Set `work.x` and `work.split` for walking users: each waveguide's strongest antenna, with neighbours in phase."""
    wavelength = system.wavelength_m
    favour(choices.weighted, choices.antennas, choices.served, 0.0, work.split)
    for m in range(len(start)):
        k = favourite(choices.weighted, choices.served, m)
        lead = choices.antennas[k, m]
        x = work.x[m]
        copy_values(work.anchor[m], x)
        cosine = (x[lead] - users[k, 0]) / distance(spot_on(system, m, x[lead]), user_at(system, users, k))
        n_eff = -system.n_eff if system.guides[FEED, m, 0] == system.guides[HIGH, m, 0] else system.n_eff
        turn_m = wavelength / max(abs(n_eff + cosine), 1e-3)
        gap_m = turn_m * math.ceil(system.spacing_m / turn_m)
        if system.grid_step_m != 0 or gap_m >= _CLOSE * wavelength:
            continue
        for side in (-1, 1):
            n = lead + side
            while 0 <= n < len(x) and abs(work.anchor[m, n] - work.anchor[m, n - side]) < _CLOSE * wavelength:
                low, high = reachable(system, m, start[m, n])
                if not low <= x[n - side] + side * gap_m <= high:
                    break
                x[n] = x[n - side] + side * gap_m
                work.split[m, n] = 1.0
                n += side


@kernel
def _visit(
    system: System,
    start: Array,
    m: int,
    wishes: GraphAction,
    i: int,
    criterion: Criterion,
    kept: PhaseWork,
    work: PhaseWork,
) -> None:
    """Give each antenna of waveguide m its best place and share. `kept` holds what it had."""
    users = len(work.rest)
    serve = wishes.serve[i, m]
    fairness = wishes.fairness[i, m]
    leave_out(work.channel, m, criterion)
    aim = measure(work.channel, m, serve, fairness, 0.0, criterion)
    for n in range(start.shape[1]):
        fill_form(criterion, work.form)
        fill_terms(work.form, work.terms)
        _copy_antenna(work, kept, m, n)
        place(system, start, m, n, users, wishes.price[i, m], work)
        fill_column(work.links, work.split, m, work.channel)
        reached = measure(work.channel, m, serve, fairness, _MEMORY, criterion)
        saved_m = abs(kept.x[m, n] - work.anchor[m, n]) - abs(work.x[m, n] - work.anchor[m, n])
        if reached + wishes.price[i, m] * saved_m >= aim:
            aim = reached
        else:
            _copy_antenna(kept, work, m, n)
            fill_column(work.links, work.split, m, work.channel)
            measure(work.channel, m, serve, fairness, 1.0, criterion)


@inlined
def _copy_antenna(source: PhaseWork, target: PhaseWork, m: int, n: int) -> None:
    target.x[m, n] = source.x[m, n]
    copy_values(source.split[m], target.split[m])
    for k in range(len(source.rest)):
        target.links[k, m, n] = source.links[k, m, n]


@kernel
def _line_up(
    system: System,
    scene: Scene,
    start: Array,
    passes: Passes,
    wishes: GraphAction,
    i: int,
    choices: Choices,
    criterion: Criterion,
    kept: PhaseWork,
    work: PhaseWork,
) -> None:
    """Set `work.x` and `work.split` for standing users, by passes of visits that start from `work.anchor`."""
    users, waveguides = choices.gains.shape
    for turn in range(len(passes.moves)):
        if turn:
            for m in range(waveguides):
                copy_values(work.x[m], work.anchor[m])
                copy_values(work.split[m], kept.split[m])
        prepare(system, scene, start, passes.moves[turn], work)
        if turn:
            for m in range(waveguides):
                copy_values(kept.split[m], work.split[m])
        elif system.radiation != FIXED_SPLIT:
            favour(choices.weighted, choices.antennas, choices.served, _OTHERS, work.split)
        fill_channel(work.links, work.split, work.channel)
        for visit in range(passes.sweeps * waveguides):
            m = visit % waveguides
            for k in range(users):
                total = 0.0
                for j in range(waveguides):
                    total += choices.gains[k, j]
                criterion.ridge[k] = wishes.ridge[i, m, k] * max(total * system.gains[k] ** 2, faintest(system, k))
            _visit(system, start, m, wishes, i, criterion, kept, work)


@allocating
def settle(
    first: int,
    last: int,
    system: System,
    travelling: System,
    passes: Passes | None,
    scenes: Scene,
    users: Array,
    start: Array,
    wishes: GraphAction,
    out: Array,
) -> None:
    """Fill `out` with raw actions, for users (B, K, 2) midway through the frame.

    Without `passes`, no phase is lined up.

    `travelling` is the system for the travel alone: it keeps antennas further apart, so that each can turn its phase,
    and leaves some of the budget.
    """
    work = new_work(system)
    kept = new_work(system)
    choices = _new_choices(users.shape[1], start.shape[1])
    criterion = new_criterion(users.shape[1])
    for i in range(first, last):
        scene = scene_at(scenes, i)
        is_walked = count_walkers(system, scene.users, scene.ends) > 0
        project(system if is_walked else travelling, start[i], wishes.x[i], work.x)
        project(system, start[i], work.x, work.anchor)
        cut_overdraft(travelling, start[i], work.anchor)
        _choose(system, users[i], work.anchor, wishes.serve[i], choices)
        if passes is not None and not is_walked:
            _line_up(system, scene, start[i], passes, wishes, i, choices, criterion, kept, work)
        else:
            _hold_in_phase(system, start[i], users[i], choices, work)
        write_action(system, start[i], work, out[i])

"""The phase-invariant features that describe one antenna's choices in a draft.

With the users' channels scaled by their SINR targets, let A be the regularised inverse Gram matrix of
the *other* waveguides. Its leading direction d is the mix of users that they serve worst, and the
remainder A⊥ weighs what they serve already. Every feature is an inner product, along d or under A⊥,
between a candidate's channel g and the channel r of the rest of its waveguide. None depends on a
common phase, on the order of users, or in number on M, N or K. No beamformer is solved.
"""

import math

from pass_env.compiled import Array, inlined, kernel
from pass_env.controls.per_antenna.draft import Draft, View, list_candidates
from pass_env.physics.forms import add_forms
from pass_env.physics.linalg import abs2, fill_gram, invert_shifted, scaled
from pass_env.physics.split import fill_rest
from pass_env.physics.system import FIXED_SPLIT, System
from pass_env.physics.terms import fill_rest_terms, fill_terms


@inlined
def _multiply(matrix: Array, vector: Array, out: Array) -> float:
    """Set out = matrix · vector, and return vectorᴴ · out."""
    form = 0.0
    for k in range(len(vector)):
        total = 0j
        for j in range(len(vector)):
            total += matrix[k, j] * vector[j]
        out[k] = total
        form += (vector[k].conjugate() * total).real
    return form


@kernel
def split_metric(system: System, m: int, view: View) -> tuple[float, float]:
    """Set `metric` to A⊥ and `vectors[0]` to d. Returns the weight of d in A, and the trace of A⊥.

    These hold until another waveguide changes.
    """
    users = len(view.ridge)
    metric = view.metric
    direction = view.vectors[0]
    image = view.vectors[1]
    fill_gram(view.channel, view.channel.shape, m, view.gram)
    invert_shifted(view.gram, view.ridge, users, metric)
    weakest = 0
    trace = 0.0
    for k in range(users):
        trace += metric[k, k].real * system.targets[k]
        if metric[k, k].real * system.targets[k] > metric[weakest, weakest].real * system.targets[weakest]:
            weakest = k
    for k in range(users):
        direction[k] = 1.0 if k == weakest else 0.0
    weight = 0.0
    for _ in range(3):  # power iteration; with K = M one step would do
        factor = 1 / math.sqrt(_multiply(metric, direction, image))
        weight = 0.0
        for k in range(users):
            image[k] = scaled(image[k], factor)
            direction[k] = scaled(image[k], system.targets[k])
            weight += abs2(image[k]) * system.targets[k]
    for k in range(users):
        direction[k] = scaled(image[k], 1 / math.sqrt(weight))
        for j in range(users):
            metric[k, j] -= image[k] * image[j].conjugate()
    return weight, max(trace - weight, 0.0)


@inlined
def _squash(value: float) -> float:
    return value / (1 + abs(value))


@inlined
def _fill_products(turn: complex, view: View) -> None:
    """Fill `sums`, for each candidate g, with the two parts of (turn·d)ᴴg, then Re rᴴA⊥g and gᴴA⊥g."""
    users = len(view.ridge)
    direction = view.vectors[0]
    g = view.candidates
    sums = view.sums
    count = len(view.places)
    for row in range(4):
        for c in range(count):
            sums[row, c] = 0.0
    for k in range(users):
        d = direction[k] * turn
        for c in range(count):
            sums[0, c] += d.real * g[0, k, c] + d.imag * g[1, k, c]
            sums[1, c] += d.real * g[1, k, c] - d.imag * g[0, k, c]
    add_forms(view.terms, g, sums[2:])


@inlined
def _fill_features(rest_leak: float, price: float, anchor: float, view: View) -> None:
    """Fill in the six features of each candidate, from `sums`."""
    out = view.features
    sums = view.sums
    count = len(view.places)
    for c in range(count):
        out[0, c] = min(max(sums[0, c], -1.0), 1.0)  # along d, in phase with the rest
        out[1, c] = min(max(sums[1, c], -1.0), 1.0)  # along d, in quadrature
    for c in range(count):
        out[2, c] = min(math.sqrt(sums[0, c] ** 2 + sums[1, c] ** 2), 1.0)
    for c in range(count):
        leak = 1 / math.sqrt(1 + max(sums[3, c], 0.0))
        out[3, c] = 2 * leak - 1  # 1 if g stays clear of what the other waveguides serve
        out[4, c] = min(max(sums[2, c] * leak * rest_leak, -1.0), 1.0)  # negative if g cancels the rest's leak
    for c in range(count):
        out[5, c] = _squash(price * abs(view.places[c] - anchor))


@inlined
def describe(
    system: System, draft: Draft, m: int, n: int, moves: Array, parts: tuple[float, float], view: View
) -> None:
    """List antenna (m, n)'s candidates and fill in `features` and `context`. `parts` is from `split_metric`."""
    list_candidates(system, draft, m, n, moves, view)
    weight, remainder = parts
    users = len(view.ridge)
    direction = view.vectors[0]
    rest = view.vectors[1]
    fill_rest(view.links, draft.split, m, n, rest, system.radiation == FIXED_SPLIT)
    fill_terms(view.metric, view.terms)
    rest_leak = 1 / math.sqrt(1 + max(fill_rest_terms(view.metric, rest, len(rest), view.terms), 0.0))
    potential = 1e-300  # the waveguide's gain along d if all its phases agreed
    rest_along = 0j
    for i in range(draft.x.shape[1]):
        along = 0j
        for k in range(users):
            along += direction[k].conjugate() * view.links[k, m, i]
        potential += abs2(along)
    for k in range(users):
        rest_along += direction[k].conjugate() * rest[k]
    unit = 1 / math.sqrt(potential)
    rest_size = math.sqrt(abs2(rest_along))
    if rest_size < 1e-100:  # behind deep blockage it has no phase worth matching, and dividing by it would overflow
        rest_size = 0.0
    turn = scaled(rest_along, unit / rest_size) if rest_size > 0 else complex(unit)

    _fill_products(turn, view)
    _fill_features(rest_leak, 10 * potential * system.price_per_m, draft.anchor[m, n], view)
    if rest_size == 0:  # alone on its waveguide, a candidate has no phase to match
        for c in range(len(view.places)):
            view.features[0, c] = view.features[2, c]
            view.features[1, c] = 0.0
    view.context[0] = min(rest_size * unit, 1.0)
    view.context[1] = 2 * rest_leak - 1
    view.context[2] = 1 / math.sqrt(1 + weight * potential)  # near 0 if only this waveguide can serve d
    view.context[3] = _squash(remainder * potential / 4)
    view.context[4] = 1.0 if rest_size == 0 else 0.0

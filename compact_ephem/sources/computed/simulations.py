"""A REBOUND simulation: a copy steps through the span, and its states become a table."""

import ctypes
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import rebound
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.names import plain_name
from ...model.tracks import BodyLabel, Label, Origin
from ...numerics.array_types import Float64Array
from ..identity import Identity, body_option, center_option, label_of
from ..protocol import Arc, Source
from ..tabulated import Table, TabulatedSource, round_outward, table_arcs
from .placement import Placement, checked_span, placement, require_options, unit_sizes

_MOST_STATES = 20_000_000  # a gigabyte
_FEWEST_STEPS = 12
# IAS15 is made to take this share of the step that it chooses. Between its own steps, a path can be
# interpolated to only 1e-9. The shorter steps change its result by round-off alone.
_IAS15_SHARE = 0.4
# REBOUND's copy of a simulation lacks these.
_CALLBACKS = (
    "_additional_forces",
    "_pre_timestep_modifications",
    "_post_timestep_modifications",
    "_gravity_custom",
    "_coefficient_of_restitution",
    "_collision_resolve",
)
_FAILURES = (rebound.Escape, rebound.Encounter, rebound.Collision, rebound.NoParticles, rebound.GenericError)
# REBOUND's `integrate` takes over Ctrl-C for good, and only counts the presses here. From the second on, it
# leaves out forces.
try:
    _INTERRUPTS = ctypes.c_int.in_dll(rebound.clibrebound, "reb_sigint")
except ValueError:  # a build that does not export it
    _INTERRUPTS = ctypes.c_int()


def _copy(simulation: Any, direction: int) -> Any:
    """A copy of the simulation, ready to step forward (`direction` +1) or backward (−1)."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have to reset function pointers")
        copy = simulation.copy()
    for name in _CALLBACKS:
        setattr(copy, name, getattr(simulation, name))
    # The copy must not add to the original's archive.
    copy.simulationarchive_auto_interval = copy.simulationarchive_auto_walltime = 0.0
    copy.simulationarchive_auto_step = 0
    copy.synchronize()
    copy.dt = direction * abs(copy.dt)
    return copy


def _steps(simulation: Any, direction: int, near: float, far: float) -> list[tuple[float, Float64Array]]:
    """Times and states (particles, 6), from the last step before `near` to the first beyond `far`."""
    copy, count = _copy(simulation, direction), simulation.N
    share = _IAS15_SHARE if copy.integrator == "ias15" and copy.integrator.epsilon > 0 else 1.0
    rows: list[tuple[float, Float64Array]] = []
    _INTERRUPTS.value = 0
    while True:
        if _INTERRUPTS.value:
            raise KeyboardInterrupt
        if count != copy.N:
            raise InputError(
                f"the simulation gains or loses a particle by t = {copy.t:.10g}; end the span earlier"
            )
        states = np.empty((count, 6))
        copy.synchronize()
        copy.serialize_particle_data(xyzvxvyvz=states)
        if not np.isfinite(states).all() or not copy.dt:
            raise InputError(f"the simulation breaks down at t = {copy.t:.10g}")
        if direction * (copy.t - near) <= 0:
            rows.clear()
        if not rows or copy.t != rows[-1][0]:  # a step may be rejected
            rows.append((copy.t, states))
        if direction * (copy.t - far) >= 0 and len(rows) > _FEWEST_STEPS:
            return rows
        if len(rows) * max(count, 8) > _MOST_STATES:
            raise InputError(
                f"the simulation has taken {len(rows):,} steps by t = {copy.t:.10g}; shorten the span"
            )
        copy.dt *= share
        try:
            copy.steps(1)
        except _FAILURES as error:
            raise InputError(f"the simulation stops at t = {copy.t:.10g}: {error}") from error


def _history(simulation: Any, start: float, stop: float) -> tuple[Float64Array, Float64Array]:
    """Times and states (steps, particles, 6) that cover the span, in the simulation's own units."""
    if simulation.extras or simulation._N_odes:
        raise InputError(
            "a simulation with REBOUNDx or its own ODEs cannot be copied; give a table of its states"
        )
    size = simulation.N * ctypes.sizeof(rebound.Particle)
    before = ctypes.string_at(simulation._particles, size)
    try:
        rows = _steps(simulation, -1, stop, start)[::-1] if start < simulation.t else []
        rows += _steps(simulation, 1, start, stop)[bool(rows) :] if stop > simulation.t else []
    finally:
        is_touched = ctypes.string_at(simulation._particles, size) != before
        ctypes.memmove(simulation._particles, before, size)
    if is_touched:
        raise InputError(
            "a callback acts on the original simulation, and not on the copy that is integrated; "
            "let it take the particles from its argument, as in `argument.contents.particles`"
        )
    return np.array([t for t, _ in rows]), np.array([states for _, states in rows])


def _units(simulation: Any, units: str | None) -> tuple[float, float]:
    """The km and the seconds in the simulation's units."""
    own = simulation.units
    if not (own["length"] and own["time"]):
        require_options("a simulation without units", units=units)
        return unit_sizes(str(units))
    sizes = rebound.units.lengths_SI[own["length"]] / 1000, rebound.units.times_SI[own["time"]]
    if units is not None and not np.allclose(unit_sizes(units), sizes, rtol=1e-12, atol=0):
        raise InputError(f"the simulation is in {own['length']}/{own['time']}, but the option says {units}")
    return sizes


def _particle_label(name: Any) -> BodyLabel:
    """A number is a NAIF id in an option, but as a particle's own name it only counts the particles."""
    return label_of(Identity(name)) if name.isdecimal() else body_option(name)


def _labels(simulation: Any, body: Sequence[str | int | None] | None) -> dict[int, BodyLabel]:
    """The label of each particle that has a name, by the particle's number."""
    names = [particle.name for particle in simulation.particles] if body is None else body
    one_for_each = isinstance(names, list | tuple) and len(names) == simulation.N
    if not one_for_each or all(name is None for name in names):
        raise InputError(
            f"name the particles, or give body as a list of {simulation.N} names; None omits one"
        )
    label = body_option if body is not None else _particle_label
    labels = {number: label(name) for number, name in enumerate(names) if name is not None}
    if len({label.naif_id for label in labels.values()}) < len(labels):
        raise InputError("two particles have one name")
    return labels


def _particle_arcs(
    t: Float64Array,
    states: Float64Array,
    origin: Float64Array | float,
    center: int,
    place: Placement,
    span: Any,
) -> list[Arc]:
    def row_error(problem: str, row: int) -> InputError:
        return InputError(f"the simulation's step at t = {t[row]:.10g}: {problem}")

    usable = round_outward(*place.seconds(span[0]), -1), round_outward(*place.seconds(span[-1]), 1)  # type: ignore[arg-type]
    rows = place.converted((states - origin).reshape(-1, 2, 3))
    return table_arcs(Table(*place.seconds(t), rows, row_error, center, usable=usable))


def read_simulation(
    simulation: Any,
    *,
    span: ArrayLike | None = None,
    body: Sequence[str | int | None] | None = None,
    center: str | int | None = None,
    units: str | None = None,
    frame: str | None = None,
    epoch: str | float | None = None,
) -> Source:
    """Read a REBOUND simulation, which is left as it was.

    `center` is one of its particles, or else the name of the body at its origin.
    """
    times = checked_span(span, "a simulation")
    require_options("a simulation", center=center, frame=frame, epoch=epoch)
    place = placement(*_units(simulation, units), frame, epoch)  # type: ignore[arg-type]
    assert center is not None
    labels = _labels(simulation, body)
    named = (own.naif_id for own in labels.values() if plain_name(own.name) == plain_name(str(center)))
    center_id = next(named, center_option(center))
    t, states = _history(simulation, times[0], times[-1])
    origin = next((states[:, number] for number, own in labels.items() if own.naif_id == center_id), 0.0)
    makers: dict[Label, Callable[[], list[Arc]]] = {
        label: partial(_particle_arcs, t, states[:, number], origin, center_id, place, times)
        for number, label in labels.items()
        if label.naif_id != center_id
    }
    comments = f"{simulation.integrator}, {len(t) - 1} steps"
    return TabulatedSource(
        Origin(f"REBOUND {rebound.__version__}", "", comments, {"G": simulation.G}), makers
    )

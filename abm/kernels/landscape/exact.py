"""The main loop of `exact` on a landscape.

Candidates come from one lottery for all the patches. Each patch has its own box and its own
appointments, so an event takes the same steps however many patches there are.
"""

import math

from abm.kernels.agenda.layout import Agenda
from abm.kernels.by_reference import at_offset, by_reference
from abm.kernels.exact.individuals import choose, fire
from abm.kernels.exact.layout import BLOCK, Channel, World
from abm.kernels.exact.loop import HISTORY_BATCH, keep_appointment, true_rate
from abm.kernels.exact.plain_events import combinations_now
from abm.kernels.exact.pools import bring_pools_to
from abm.kernels.exact.runs import obey, tell
from abm.kernels.landscape.animals import (
    carry,
    enter,
    hand_back,
    make_room,
    make_room_for,
    make_room_in,
    swap,
    travel,
)
from abm.kernels.landscape.attend import (
    attend_to,
    begin_visit,
    end_visit,
    has_room_to_trace,
    next_task,
)
from abm.kernels.landscape.boxes import bound_patch
from abm.kernels.landscape.layout import (
    FINISHED,
    MOVE,
    NEEDS_ROOM,
    PAUSED,
    PLAN_MOVES,
    REPORT,
    VISIT,
    Candidate,
    Land,
    Lottery,
)
from abm.kernels.landscape.moves import checked_settlement, pick_link, plan_moves, read_settlement
from abm.kernels.landscape.plain_events import run_plain_events
from abm.kernels.landscape.records import end_report, fail, report_patch, retally, trace
from abm.kernels.landscape.tournament import set_time, soonest
from abm.kernels.layout import NONE, Status
from abm.kernels.random_numbers import bits, exponential, pick, uniform
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import entry_point, hot, kernel

_BLOCKS = 256  # of candidates, between two looks at the work done
_EVENT_WORK = 30  # of one that is not plain


@entry_point
def run(whole_land: Land, whole_lottery: Lottery, world: World, agenda: Agenda, budget: int) -> int:
    """Go on with the run, given the world and agenda of its first patch. Returns why it stopped."""
    land, lottery = by_reference(whole_land), by_reference(whole_lottery)
    worlds, agendas = by_reference(world), by_reference(agenda)
    clock, state = land.clock[0], lottery.clock[0]
    allowed = clock.work + budget
    while not state.slots_wanted and state.histories < HISTORY_BATCH:
        if state.stale != NONE and not clock.failure:
            _refresh(land, lottery, worlds, agendas)
            continue
        if state.is_unfinished and not clock.failure:
            _finish_candidate(land, lottery, worlds, agendas)
            continue
        task = next_task(land, agendas, allowed)
        if task >= FINISHED:
            return task
        if task == VISIT:
            _visit(land, lottery, worlds, agendas, clock.patch)
        elif task in (PLAN_MOVES, REPORT):
            _show_patches(land, worlds, agendas, task)
        elif task == MOVE:
            _move(land, lottery, worlds, agendas, allowed)
        else:
            _run_stretch(land, lottery, worlds, agendas, allowed)
    return NEEDS_ROOM if state.slots_wanted else PAUSED


@hot
def _run_stretch(
    land: Land, lottery: Lottery, worlds: World, agendas: Agenda, allowed: int
) -> None:
    """Run towards the pause. The next candidate's time is kept, so returns change nothing."""
    clock, state = land.clock[0], lottery.clock[0]
    while clock.work < allowed and has_room_to_trace(land) and not clock.failure:
        if state.slots_wanted or state.histories >= HISTORY_BATCH:
            return
        if state.stale != NONE:
            _refresh(land, lottery, worlds, agendas)
            continue
        if state.is_unfinished:
            _finish_candidate(land, lottery, worlds, agendas)
            continue
        timer = worlds.timers[0].due if state.timers else math.inf
        appointment, pause = min(timer, lottery.appointments[1]), min(clock.pause, land.stops[1])
        if clock.has_new_tallies and appointment > clock.time:
            trace(land, clock.time)
        if state.is_undrawn:
            wait = state.wait if state.wait >= 0 else exponential(land.rng)
            state.candidate, state.is_undrawn = clock.time + wait * state.mean_wait, False
        if state.candidate < min(pause, appointment):
            most = len(land.trace) - 2 - clock.trace_rows if len(land.tallies) else BLOCK * _BLOCKS
            run_plain_events(land, lottery, worlds, agendas, min(pause, appointment), most)
        elif pause < appointment:
            clock.time, clock.is_running = pause, False
            return
        else:
            clock.time, clock.is_running = appointment, appointment == pause
            number = (
                worlds.timers[0].patch if timer == appointment else soonest(lottery.appointments)
            )
            _keep_appointment(land, lottery, at_offset(worlds, number * clock.stride), number)


@kernel
def _refresh(land: Land, lottery: Lottery, worlds: World, agendas: Agenda) -> None:
    """After a change in the stale patch, see to its bounds, its appointments and the tallies."""
    stay_compact()
    state, number = lottery.clock[0], lottery.clock[0].stale
    world = at_offset(worlds, number * land.clock[0].stride)
    own, has_strayed = world.clock[0], False
    for part in world.compartments:
        has_strayed |= not part.low <= part.count <= part.high
    if own.stale or has_strayed:
        if not make_room_in(lottery, world):
            return
        enter(land, lottery, world)
        own.stale = True
        bound_patch(land, lottery, world, number)
    due = land.clock[0].time if own.immediate != NONE else min(own.window_end, own.next_release)
    set_time(lottery.appointments, number, due)
    if len(land.tallies):
        agenda = at_offset(agendas, number * land.clock[0].stride)
        tell(world, agenda)
        retally(land, agenda, number)
    state.stale, state.other_stale = state.other_stale, NONE


@kernel
def _keep_appointment(land: Land, lottery: Lottery, world: World, number: int) -> None:
    stay_compact()
    own, state = world.clock[0], lottery.clock[0]
    state.is_undrawn, state.wait = True, math.nan
    if own.immediate != NONE and lottery.route_of[own.immediate] != NONE:
        own.culprit, own.bad_value = own.immediate, math.inf
        fail(land, number, Status.BAD_RATE.value)
        return
    coming = own.releasing if own.next_release == land.clock[0].time else NONE
    if state.timers and world.timers[0].due == land.clock[0].time:
        coming = world.timers[0].channel
    coming = coming if own.immediate == NONE else own.immediate
    if coming == NONE or _make_room_to_fire(lottery, world, world.channels[coming]):
        enter(land, lottery, world)
        channel, subject, actor = keep_appointment(world)
        if channel != NONE:
            fire(world, channel, subject, actor)
        hand_back(lottery, world)
        state.stale = number
        land.clock[0].work += _EVENT_WORK


@kernel
def _make_room_to_fire(lottery: Lottery, world: World, channel: Channel) -> bool:
    stay_compact()
    has_room = True
    for gain in world.gains[channel.first_gain : channel.last_gain]:
        for index in (gain.compartment, max(gain.males, gain.compartment)):
            part = world.compartments[index]
            has_room = has_room and make_room(lottery, world, part, part.room)
    return has_room


@kernel
def _finish_candidate(land: Land, lottery: Lottery, worlds: World, agendas: Agenda) -> None:
    """Judge one that is not plain, and carry it out. With no room for that, nothing is changed."""
    stay_compact()
    state = lottery.clock[0]
    each = lottery.candidates[state.drawn - 1]
    random = worlds.random_block[0].for_animals[state.drawn - 1]
    world = at_offset(worlds, each.patch * land.clock[0].stride)
    channel = world.channels[each.channel]
    enter(land, lottery, world)
    subject, actor = choose(world, channel, random)
    ways = combinations_now(world, channel)
    is_sure = (
        each.level < lottery.bounds[each.patch, each.channel].surely / channel.per_scale * ways
    )
    rate = true_rate(world, channel, subject, actor) if ways > 0 and not is_sure else 0.0
    if not rate >= 0:
        world.clock[0].culprit, world.clock[0].bad_value = each.channel, rate
        fail(land, each.patch, Status.BAD_RATE.value)
    elif is_sure or each.level < rate * ways:
        if lottery.route_of[each.channel] != NONE:
            if not _disperse(
                land, lottery, worlds, agendas, each, subject if channel.taken else actor
            ):
                return
        elif _make_room_to_fire(lottery, world, channel):
            fire(world, each.channel, subject, actor)
            hand_back(lottery, world)
        else:
            return
        state.stale = each.patch
    state.is_unfinished = False
    land.clock[0].work += _EVENT_WORK


@hot
def _disperse(
    land: Land, lottery: Lottery, worlds: World, agendas: Agenda, each: Candidate, index: int
) -> bool:
    """Send off one animal of a candidate. False if there is no room yet."""
    clock, way, destination = land.clock[0], lottery.route_of[each.channel], each.destination
    route, there, settlement = land.routes[way], at_offset(worlds, destination * clock.stride), 1.0
    if each.given:
        if not land.patches[destination].is_awake:
            _wake(land, lottery, worlds, agendas, destination)
        if not make_room_for(lottery, there, route):
            return False
        lottery.clock[0].other_stale = destination
    if each.given and route.settlement != NONE:
        agenda = at_offset(agendas, destination * clock.stride)
        _tell_now(land, there, agenda, destination)
        settlement = read_settlement(land, agenda, way, destination, clock.time)
    link = pick_link(land, route, each.patch, each.chance)
    travel(
        land, lottery, worlds, agendas, route, each.patch, index, link, each.given == 1, settlement
    )
    return True


@hot
def _wake(land: Land, lottery: Lottery, worlds: World, agendas: Agenda, number: int) -> None:
    """A visit to a patch that is empty, which leaves the candidate in hand as it is."""
    state, wait = lottery.clock[0], lottery.clock[0].wait
    _visit(land, lottery, worlds, agendas, number)
    state.stale, state.wait = NONE, wait


@hot
def _show_patches(land: Land, worlds: World, agendas: Agenda, task: int) -> None:
    """Each in turn, for a report or for the plan of the moves."""
    for number in range(len(land.patches)):
        if land.patches[number].is_awake:
            offset = number * land.clock[0].stride
            world, agenda = at_offset(worlds, offset), at_offset(agendas, offset)
            _tell_now(land, world, agenda, number)
            if task == REPORT:
                report_patch(land, agenda, number)
            else:
                plan_moves(land, agenda, number)
    if task == REPORT:
        end_report(land)


@kernel
def _visit(land: Land, lottery: Lottery, worlds: World, agendas: Agenda, number: int) -> None:
    """Do all that is due in a patch, unless Python must help first."""
    stay_compact()
    clock, state = land.clock[0], lottery.clock[0]
    world = at_offset(worlds, number * clock.stride)
    agenda = at_offset(agendas, number * clock.stride)
    begin_visit(land, world, agenda, number, clock.time)
    enter(land, lottery, world)
    state.is_undrawn, state.wait, is_done = True, math.nan, False
    while not is_done:
        if agenda.clock[0].interrupted and not obey(world, agenda):
            if world.clock[0].needs_room and _make_room_to_obey(lottery, world, agenda):
                continue
            break
        tell(world, agenda)
        is_done = not attend_to(land, agenda, number)
    hand_back(lottery, world)
    if is_done:
        end_visit(land, agenda, number)
        state.stale = NONE if land.patches[number].is_parked else number


@hot
def _make_room_to_obey(lottery: Lottery, world: World, agenda: Agenda) -> bool:
    asked, has_room = agenda.clock[0], True
    world.clock[0].needs_room = False
    for place in range(asked.obeyed, asked.orders):
        order = agenda.orders[place]
        part = world.compartments[order.compartment]
        extra = 0 if part.continuous else max(int(order.change), 0)
        has_room = has_room and make_room(lottery, world, part, extra)
    return has_room and make_room_in(lottery, world)


@kernel
def _tell_now(land: Land, world: World, agenda: Agenda, number: int) -> None:
    stay_compact()
    if world.clock[0].has_pools:
        fail(land, number, bring_pools_to(world, land.clock[0].time))
    tell(world, agenda)


@hot
def _move(land: Land, lottery: Lottery, worlds: World, agendas: Agenda, allowed: int) -> None:
    """Move the animals that actions have sent. Those dealt with stand after the `unsent`."""
    clock, state = land.clock[0], lottery.clock[0]
    while clock.work < allowed and state.histories < HISTORY_BATCH and not clock.failure:
        origin, way = clock.patch, clock.route
        if land.sent[origin, way] == 0:
            clock.patch = origin + (way + 1) // len(land.routes)
            clock.route = (way + 1) % len(land.routes)
            if clock.patch == len(land.patches):
                clock.is_moving = False
                return
            continue
        route, here = land.routes[way], at_offset(worlds, origin * clock.stride)
        if state.link == NONE:
            state.link = pick_link(land, route, origin, uniform(land.rng))
        link, destination = land.links[state.link], land.destinations[state.link]
        if not make_room_for(lottery, at_offset(worlds, destination * clock.stride), route):
            return
        last = int(land.unsent[origin, route.source]) - 1
        swap(here, here.compartments[route.source], pick(bits(land.rng), last + 1)[0], last)
        land.unsent[origin, route.source] -= 1
        land.sent[origin, way] -= 1
        settlement = checked_settlement(land, land.settling[destination, way], way, destination)
        survives = link.survival == 1 or uniform(land.rng) < link.survival
        travel(
            land, lottery, worlds, agendas, route, origin, last, state.link, survives, settlement
        )
        state.link, clock.work = NONE, clock.work + _EVENT_WORK


@entry_point
def widen(whole_lottery: Lottery, world: World, compartment: int) -> bool:
    """From Python, make room for one more animal in a compartment of a patch."""
    return make_room(
        by_reference(whole_lottery), by_reference(world), world.compartments[compartment], 1
    )


@entry_point
def relocate(
    whole_land: Land,
    whole_lottery: Lottery,
    here: World,
    there: World,
    compartment: int,
    index: int,
) -> None:
    """From Python, move an animal to another patch, which has room."""
    land, lottery = by_reference(whole_land), by_reference(whole_lottery)
    carry(land, lottery, by_reference(here), by_reference(there), compartment, index)

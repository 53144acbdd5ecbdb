"""The inner loop of the exact engine, where nearly all of its time goes.

Most events are plain: one animal leaves a compartment, one joins another, and one acts. They all
run the same instructions, with the spare compartment for whichever part an event lacks, because
a branch on the kind of event would be guessed wrong about half the time. A block of them goes
through three passes (choose, count, move), so that no event waits on a long chain of loads.
"""

import numpy as np

from abm.kernels.exact.layout import (
    BLOCK,
    Channel,
    Move,
    PackedAnimal,
    World,
)
from abm.kernels.exact.random_blocks import refill
from abm.kernels.exact.tracing import trace_moves
from abm.kernels.intrinsics import prefetch
from abm.kernels.layout import NONE
from abm.kernels.random_numbers import pick
from ecosystem.kernels.compact import stay_compact
from ecosystem.kernels.compiling import hot, kernel
from ecosystem.kernels.evaluate import Records
from ecosystem.kernels.records import Rows

U = np.uint64  # an unsigned index spares Numba's check for a negative one

_FIRST_CHOICES = 24


@kernel
def run_plain_events(world: World, until: float, most: int) -> int:
    """Run plain events, from the candidate that is due, and return how many candidates it used.

    If the last still needs dealing with, its channel is left in `clock.unfinished`, and in
    `clock.rate_to_beat` what its true rate must exceed, which is negative if it surely does.
    """
    clock = world.clock[0]
    used, clock.unfinished = 0, NONE
    while clock.candidate < until and used < most and clock.unfinished == NONE and not clock.stale:
        if clock.drawn == BLOCK:
            refill(world.random_block[0])
            clock.drawn, clock.chosen = 0, 0
        if clock.drawn >= clock.chosen:
            _choose_channels(world)
        first = clock.drawn
        last = min(clock.chosen, first + most - used)
        if clock.is_anonymous:
            moves = _count_events(world, until, last, False)
        else:
            moves = _count_events(world, until, last, True)
            move_animals(world.packed, world.moves, moves, clock)
        if clock.tracing:
            trace_moves(world, moves)
        used += clock.drawn - first
    return used


@hot
def _choose_channels(world: World) -> None:
    """Look up the channels of the block's next candidates. A new box may not last for many."""
    clock, block, columns = world.clock[0], world.random_block[0], world.alias_table
    width = clock.columns
    last = min(clock.drawn + _FIRST_CHOICES, BLOCK) if clock.chosen == NONE else BLOCK
    for lane in range(U(clock.drawn), U(last)):
        place, rest = pick(block.for_channel[lane], width)
        column = columns[U(place)]
        block.channel[lane] = column.choices[U(rest >= column.threshold)]
    clock.chosen = last


@hot
def _count_events(world: World, until: float, last: int, picks_animals: bool) -> int:
    """Take candidates from the block, update the counts, and note which animals are to move."""
    clock, block, channels = world.clock[0], world.random_block[0], world.channels
    parts, noted, animals = world.compartments, world.moves, world.packed
    time, candidate, mean_wait = clock.time, clock.candidate, clock.mean_wait
    drawn, moves = clock.drawn, 0
    while candidate < until and drawn < last:
        lane, drawn = U(drawn), drawn + 1
        time, candidate = candidate, candidate + block.wait[lane] * mean_wait
        number = block.channel[lane]
        channel = channels[number]
        source, sink = parts[U(channel.source)], parts[U(channel.sink)]
        actors = parts[U(channel.actor)]
        present, joined, acting = source.count, sink.count, actors.count
        sure = block.level[lane] * channel.pairs_to_be_sure < present * acting
        if not sure and not _passes_closer_look(world, number, block.level[lane]):
            if clock.unfinished != NONE:
                break
            continue

        move, base = noted[U(moves)], source.base
        if picks_animals:
            subject, rest = pick(block.for_animals[lane], present)
            move.subject, move.last = base + subject, base + present - 1
            move.actor, move.arrival = actors.base + pick(rest, acting)[0], sink.base + joined
            move.newborn_mask, move.tally_gain = channel.newborn_mask, channel.tally_gain
            prefetch(animals[U(move.subject)])
            prefetch(animals[U(move.actor)])
        move.time, move.channel = time, number
        moves += 1

        present, joined = present - channel.taken, joined + channel.given
        source.count, sink.count = present, joined
        channel.fired += 1
        if present < source.low or joined > sink.high:
            clock.stale = True
            break
    clock.time, clock.candidate, clock.drawn = time, candidate, drawn
    return moves


@hot
def _passes_closer_look(world: World, number: int, level: float) -> bool:
    """Whether a candidate is a plain event after all. If it may be any other, it is unfinished."""
    clock, channel = world.clock[0], world.channels[number]
    source, actors = world.compartments[U(channel.source)], world.compartments[U(channel.actor)]
    if level * channel.pairs_to_be_possible >= source.count * actors.count:
        return False
    needed = level * channel.upper / combinations_now(world, channel)
    sure = needed < channel.lowest_rate
    if needed < world.highs[U(channel.rate)] and not (sure and channel.plain):
        clock.unfinished, clock.rate_to_beat = number, -1.0 if sure else needed
    return sure and channel.plain


@kernel
def combinations_now(world: World, channel: Channel) -> float:
    """What a channel's rate is multiplied by, at the present counts."""
    stay_compact()
    parts, members, combinations = world.compartments, world.members, channel.per_scale
    for place in range(channel.first_per, channel.last_per):
        member = members[U(place)]
        combinations *= max(parts[U(member.index)].count - member.number, 0)
    for place in range(channel.first_need, channel.last_need):
        combinations *= parts[members[place].index].count >= members[place].number
    return combinations


@hot
def move_animals(
    animals: Rows[PackedAnimal], moves: Rows[Move], count: int, clock: Records
) -> None:
    """Copy each subject to where it arrives, and the last of its compartment into its slot.

    A newborn is written in place of that copy, by a mask and not a branch. The fields go one at a
    time: a wide load of what narrow stores have just written would stall.
    """
    next_id = clock.next_id
    for position in range(count):
        move = moves[U(position)]
        subject, last = animals[U(move.subject)], animals[U(move.last)]
        actor, arrival = animals[U(move.actor)], animals[U(move.arrival)]
        newborn, same = move.newborn_mask, ~move.newborn_mask
        arrival.id = subject.id & same | next_id & newborn
        subject.id = last.id
        arrival.parent = subject.parent & same | actor.id & newborn
        subject.parent = last.parent
        arrival.born = subject.born & same | np.float64(move.time).view(np.int64) & newborn
        subject.born = last.born
        arrival.tallies = subject.tallies & same
        subject.tallies = last.tallies
        actor.tallies += move.tally_gain
        next_id -= newborn
    clock.next_id = next_id

"""Simulated links against worked examples of queueing."""

import math
from itertools import pairwise

import numpy as np
import pytest

from kalmesh.protocol.transport.channel import LinkChannel, LinkModel
from kalmesh.protocol.transport.shaper import Shaper
from kalmesh.protocol.wire import frames
from kalmesh.protocol.wire.frames import Ack, Data, Fragment

ACK = frames.encode(Ack(0))


def arrivals(model, sent, size=100, name="a up"):
    channel = LinkChannel(model, name)
    return [fate and fate[0] for fate in (channel.carry(second, size, ACK) for second in sent)], channel.counts


def test_a_burst_leaves_one_frame_after_another_and_an_idle_link_saves_nothing_up():
    times, counts = arrivals(LinkModel(rate=50, delay=0.5), [0, 0, 1, 100, 100])
    assert times == [2.5, 4.5, 6.5, 102.5, 104.5]
    assert (counts.frames, counts.bytes, counts.max_queue) == (5, 500, 300)


def test_random_arrivals_wait_as_pollaczek_and_khinchine_say():
    # M/D/1 at a load of 0.5 and a service of 1 s: the wait is 0.5 / (2 (1 - 0.5)) before the service.
    sent = np.cumsum(np.random.default_rng(0).exponential(2, 20_000))
    assert np.mean(arrivals(LinkModel(rate=100), sent.tolist())[0] - sent) == pytest.approx(1.5, abs=0.04)


def test_an_outage_takes_each_frame_that_is_on_its_way_at_any_moment_of_it():
    model = LinkModel(rate=100, delay=2, outages=((15, 20), (10, 16), (12, 13), (30, math.inf)))
    times, counts = arrivals(model, [6, 7.5, 14, 19.5, 21, 26, 28])
    assert times == [9, None, None, None, 24, 29, None]
    assert counts.lost_frames == 4


def test_jitter_is_even_about_the_delay_and_no_frame_overtakes():
    model, apart = LinkModel(delay=2, jitter=0.5), np.arange(2000) * 10.0
    delays = arrivals(model, apart)[0] - apart
    assert np.quantile(delays, [0, 0.25, 0.5, 1]) == pytest.approx([1.5, 1.75, 2, 2.5], abs=0.04)
    assert all(one <= then for one, then in pairwise(arrivals(model, apart / 1000)[0]))


def test_losses_have_their_chance_and_depend_only_on_the_seed_and_the_link():
    def lost(seed, name):
        return [time is None for time in arrivals(LinkModel(loss=0.2, seed=seed), range(2000), name=name)[0]]

    assert np.mean(lost(1, "a up")) == pytest.approx(0.2, abs=4 * (0.2 * 0.8 / 2000) ** 0.5)
    assert lost(2, "a up") != lost(1, "a up") == lost(1, "a up") != lost(1, "a down")


def test_only_blocks_and_fragments_that_went_before_count_as_resent():
    def block(number):
        return Data(number, 0, "rows", True, {}, {})

    def fragment(offset):
        return Fragment(3, 0, 0, 20, offset, bytes(10))

    channel = LinkChannel(LinkModel(), "a up")
    sent = [block(1), block(2), Ack(0), block(2), fragment(0), fragment(0), fragment(10), block(3), block(4)]
    for position, frame in enumerate(sent):
        channel.carry(0, 2**position, frames.encode(frame))
    assert channel.counts.resent_bytes == 2**3 + 2**5 + 2**7


def test_a_new_connection_loses_the_old_ones_queue_and_pays_for_its_handshake():
    now = -1.0
    shaper = Shaper({"a": LinkModel(rate=1)}, lambda: now)
    shaper.connect("a", "old")
    now = 0.0
    shaper.send("up", "old", bytes(200))
    now = 10.0
    shaper.connect("a", "new")
    shaper.send("up", "new", bytes(8))
    assert shaper.next_arrival == 10 + 107 + 8 + 2  # ZeroMQ's greeting, and its header of a short frame
    now = 1000.0
    assert list(shaper.arrivals()) == [("up", "new", bytes(8))]
    assert shaper.counts["a"]["up"].lost_frames == 1

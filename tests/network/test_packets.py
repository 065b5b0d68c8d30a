import numpy as np
import pytest

from synth.network.channel import Channel
from synth.network.messages import Uplink
from synth.network.packets import (
    VERSION,
    Packet,
    Receiver,
    StreamDecoder,
    decode,
    design_id,
    encode,
    transmit,
)
from tests.export.example.method import example_design
from tests.support import ROOT

SAMPLE = bytes.fromhex((ROOT / "tests/export/fixtures/packet_v1.txt").read_text())


def test_the_sample_of_version_1_opens_and_is_what_we_write():
    packet = Packet(0x12345678, 513, 70000, (1.5, -0.25), alarm=True)
    assert decode(SAMPLE, 2) == packet
    assert encode(packet) == SAMPLE
    assert SAMPLE[1] >> 4 == VERSION


def test_the_float64_sample_of_version_1_opens_and_is_what_we_write():
    sample = bytes.fromhex((ROOT / "tests/export/fixtures/float64/packet_v1.txt").read_text())
    packet = Packet(0x12345678, 513, 70000, (1.5, -0.25), alarm=True, float64=True)
    assert decode(sample, 2) == packet and encode(packet) == sample


def sample(name):
    return bytes.fromhex((ROOT / f"tests/export/fixtures/packet_{name}.txt").read_text())


def test_the_sample_of_version_2_opens_beside_one_of_version_1():
    packet = Packet(0x12345678, 513, 70000, (1.5, -0.25), True, version=2, u=(0.5,), boot=258, suspended=True)
    assert encode(packet) == sample("v2")
    decoder = StreamDecoder(0x12345678, 2)
    found = [each for byte in sample("v2") + SAMPLE for each in decoder.feed(bytes([byte]))]
    assert found == [packet, decode(SAMPLE, 2)]


def test_the_compact_sample_opens_for_its_own_design_alone():
    packet = Packet(0x12345678, 7, 70000, (), True, version=3, boot=258, isolated=2)
    assert encode(packet) == sample("compact")
    for design, found in ((0x12345678, [packet]), (0x12345679, [])):
        assert StreamDecoder(design, 2, compact=True).feed(b"\xd8" + sample("compact")) == found


def test_every_flipped_bit_and_every_truncation_is_rejected():
    for bit in range(8 * len(SAMPLE)):
        damaged = (int.from_bytes(SAMPLE, "little") ^ 1 << bit).to_bytes(len(SAMPLE), "little")
        assert decode(damaged, 2) is None
    assert not any(decode(SAMPLE[:size], 2) for size in range(len(SAMPLE)))


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_reading_that_float32_cannot_hold_arrives_as_missing(value):
    y = decode(encode(Packet(1, 0, 0, (value, 2.0))), 2).y
    assert np.isnan(y[0]) and y[1] == 2


def test_a_stream_gives_up_its_packets_however_it_is_cut_and_littered():
    random = np.random.default_rng(0)
    packets = [Packet(7, k, 2 * k, (float(k),)) for k in range(200)]
    litter = [b"\xd5" * int(random.integers(3)) + random.bytes(random.integers(30)) for _ in packets]
    stream = b"".join(junk + encode(packet) for junk, packet in zip(litter, packets, strict=True))
    stream += encode(Packet(8, 0, 0, (0.0,)))
    decoder, cuts = StreamDecoder(7, 1), np.sort(random.integers(len(stream), size=300))
    pieces = [stream[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert [packet for piece in pieces for packet in decoder.feed(piece)] == packets
    assert (decoder.skipped, decoder.foreign, decoder.pending) == (sum(map(len, litter)), 1, 0)


def test_noise_that_looks_like_a_float64_packet_does_not_hold_up_the_next():
    packet = Packet(7, 0, 0, (1.0, 2.0))
    assert StreamDecoder(7, 2).feed(b"\xd5\x14" + encode(packet)) == [packet]


def test_the_receiver_sees_what_the_simulated_channel_does():
    case, random = example_design({"channel": {"loss_probability": 0.3}}).case, np.random.default_rng(1)
    y, sent = random.standard_normal((1, 300, 2)), random.random((1, 300)) < 0.5
    expected = Channel(case, 1, random).carry(y, Uplink(sent), 0)
    arrived = [packet for packet in transmit(0, y[0], sent[0]) if expected.fresh[0, packet.step]]
    receiver = Receiver(2)
    blocks = [receiver.receive([p for p in arrived if p.step // 50 == block], 50) for block in range(6)]
    for part in ("y", "fresh", "gap"):
        joined = np.concatenate([getattr(block, part) for block in blocks], axis=1)
        np.testing.assert_array_equal(joined, getattr(expected, part))
    assert expected.gap.sum() > 10


def test_the_sequence_wraps_without_a_gap_and_repeats_are_dropped():
    packets = transmit(0, np.zeros((70000, 1)), np.ones(70000, dtype=bool))
    receiver = Receiver(1)
    assert not receiver.receive([*packets[:9], packets[8], packets[3], *packets[9:]], 70000).gap.any()
    assert receiver.misplaced == 2


def test_the_identifier_follows_what_is_computed_and_nothing_else():
    identifier = design_id(example_design())
    assert design_id(example_design({"name": "other", "scenario": []})) == identifier
    assert design_id(example_design(limit=0.6)) != identifier
    assert design_id(example_design({"trigger": {"kind": "periodic"}})) != identifier

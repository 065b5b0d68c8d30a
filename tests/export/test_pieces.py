"""A block that arrives in downlinks."""

import struct

import numpy as np
import pytest

from synth.export import Options, export
from synth.export.layout import pieces
from synth.files import write_files
from synth.network.packets import design_id
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.export.support import (
    DAMAGED,
    FIXTURES,
    INCOMPLETE,
    MISMATCHED,
    OK,
    SANITIZERS,
    WRONG_SIZE,
    WRONG_VERSION,
    compile_with,
    example_firmware,
    run,
    sealed,
)


def downlinks(text):
    return [bytes.fromhex(line) for line in text.decode().splitlines()]


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pieces")
    write_files(folder, example_firmware().files)
    program = compile_with(folder / "node", "feed_pieces.c", *SANITIZERS)

    def feed(messages):
        """The statuses, the pieces wanted, and the designs at work."""
        printed = run(program, input=b"".join(bytes([len(each)]) + each for each in messages))
        return np.array(printed.split(), dtype=np.int64).reshape(-1, 3).T.tolist()

    return feed


@pytest.fixture(scope="module")
def update():
    retuned = example_design(limit=0.4, persistence=2)
    return downlinks(export(retuned, Options("float32"), PROGRAM).files["node/pieces.txt"]), design_id(
        retuned
    )


def test_the_old_design_works_until_the_last_piece_in_any_order(feed, update):
    (new, identifier), random = update, np.random.default_rng(1)
    assert len(new) > 3 and max(map(len, new)) == 51
    for _ in range(10):
        last, *others = random.permutation(len(new))
        order = [*others, *random.choice(others, 5), last, last]
        statuses, wanted, designs = feed([new[index] for index in order])
        assert statuses == [INCOMPLETE] * (len(order) - 2) + [OK, INCOMPLETE]
        assert wanted[-3] == last
        assert designs == [design_id(example_design())] * (len(order) - 2) + [identifier] * 2


def test_pieces_of_two_blocks_are_never_mixed(feed, update):
    new, old = update[0], downlinks(example_firmware().files["node/pieces.txt"])
    assert set(feed([old[0], *new[1:]])[0]) == {INCOMPLETE}
    statuses, _, designs = feed([*old[:-1], *new])
    assert statuses[-1] == OK and designs[-1] == update[1]


def test_a_bad_piece_is_refused_and_loses_nothing(feed, update):
    *first, last = update[0]
    good = first[0]
    flipped = [good[:at] + bytes([good[at] ^ 16]) + good[at + 1 :] for at in range(len(good))]
    bad = {
        **dict.fromkeys(flipped, DAMAGED),
        **dict.fromkeys([b"", good[:11], good + b"\0"], WRONG_SIZE),
        sealed(b"\xb2" + good[1:-4]): WRONG_VERSION,
        sealed(good[:-5]): MISMATCHED,
        sealed(good[:1] + struct.pack("<H", len(first) + 1) + good[3:-4]): MISMATCHED,
    }
    assert feed([*first, *bad, last])[0][len(first) :] == [*bad.values(), OK]


def test_a_whole_block_of_another_layout_is_refused(feed):
    body = example_firmware().files["node/parameters.bin"][:-4]
    assert feed(downlinks(pieces(sealed(body[:16] + b"else" + body[20:]))))[0][-1] == MISMATCHED


def test_the_sample_of_version_1_has_the_documented_layout():
    block, sample = (FIXTURES / "released_v1/node/parameters.bin").read_bytes(), FIXTURES / "pieces_v1.txt"
    assert downlinks(sample.read_bytes()) == downlinks(pieces(block))
    assert downlinks(sample.read_bytes())[2] == sealed(b"\xb1\2\0" + block[-4:] + block[80:120])

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

from geostpp.data.events import Events
from geostpp.data.period import Period
from geostpp.errors import GeostppError
from geostpp.records import record, renamed
from geostpp.store.codec import decode, encode

RNG = np.random.default_rng(0)


def again(value):
    return decode(*encode(value))


@pytest.mark.parametrize(
    "value",
    [
        *(
            None,
            True,
            0,
            2**70,
            0.1,
            -0.0,
            1.0,
            5e-324,
            np.nan,
            np.inf,
            -np.inf,
            "",
            "ñ'\"\0",
            np.float32(0.1),
        ),
        *(
            (),
            (1, (2.0, None)),
            [1, (2,)],
            {"record": "x", "fields": {"float": "nan"}},
            np.datetime64("2020"),
        ),
        Period(0.0, 9.5, ((1.0, 2.0),)),
    ],
    ids=ascii,
)
def test_plain_values_come_back_exactly(value):
    assert repr(again(value)) == repr(value)


@pytest.mark.parametrize(
    "array",
    [
        RNG.normal(size=(40, 30)),
        np.asfortranarray(RNG.normal(size=(40, 30)).astype("f4")),
        np.array([np.nan, np.inf, -0.0]),
        np.empty((0, 2), dtype="i2"),
        np.array(True),
        np.array(["2020-02-29", "NaT"], dtype="M8[us]"),
        np.array(["007", "é"]),
    ],
)
def test_arrays_keep_their_bits_and_layout(array):
    back = again(array)
    assert (back.dtype, back.shape, back.flags.f_contiguous) == (
        array.dtype,
        array.shape,
        array.flags.f_contiguous,
    )
    assert back.tobytes() == array.tobytes()
    assert back.flags.writeable


@pytest.mark.parametrize(
    "items",
    [[], [None], [["007", None], ["", "é"]], [shapely.Point(0.1, 1 / 3), None, shapely.box(0, 0, 1, 2)]],
)
def test_object_arrays_come_back(items):
    array = np.array(items, dtype=object)
    assert_array_equal(again(array), array, strict=True)


def test_equal_arrays_share_a_blob():
    xy = RNG.normal(size=(500, 2))
    assert len(encode((Events(xy, xy[:, 0]), Events(xy.copy(), xy[:, 0])))[1]) == 2


@record(
    "test_walk",
    upgrades=[lambda old: renamed(old["leg"], far="miles"), lambda old: {"km": old["miles"] * 1.609344}],
    absorbs=["test_leg"],
)
@dataclasses.dataclass(frozen=True)
class Walk:
    km: float


@pytest.mark.parametrize(
    "node",
    [
        {"record": "test_walk", "fields": {"leg": {"record": "test_leg", "fields": {"far": 2}}}},
        {"record": "test_walk", "fields": {"miles": 2}, "version": 2},
        {"record": "test_walk", "fields": {"km": 3.218688}, "version": 3},
    ],
)
def test_a_record_is_upgraded_from_the_version_at_which_it_was_stored(node):
    walk = decode(json.dumps(node), {})
    assert walk == again(walk) == Walk(3.218688)
    assert json.loads(encode(walk)[0])["version"] == 3


def test_a_new_process_finds_the_module_of_a_record():
    code = "import sys; from geostpp.store.codec import decode; print(decode(sys.argv[1], {}))"
    done = subprocess.run(
        [sys.executable, "-c", code, encode(Period(0, 31))[0]], capture_output=True, text=True
    )
    assert done.stdout == "1970-01-01 to 1970-02-01\n"


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"record": "hologram", "fields": {}}, "'hologram' record.*upgrade"),
        ({"record": "period", "fields": {"start": 0, "end": 1, "zone": "Z"}}, "with zone.*upgrade"),
        ({"record": "period", "fields": {"start": 0, "end": 1}, "version": 99}, "version 99.*upgrade"),
        ({"tensor": 1}, "upgrade"),
        ({"array": {"blob": "lost"}}, "damaged"),
    ],
)
def test_what_cannot_be_read_gets_a_plain_error(node, message):
    with pytest.raises(GeostppError, match=message):
        decode(json.dumps(node), {})


@pytest.mark.parametrize("value", [object(), {1: 2}, {1}, np.array([print], dtype=object)])
def test_other_values_are_refused(value):
    with pytest.raises(GeostppError, match="cannot be stored"):
        encode(value)

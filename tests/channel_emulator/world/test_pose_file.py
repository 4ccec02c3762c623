import numpy as np
import pytest

from channel_emulator.world.files import pose_file
from protocol.errors import InputError
from tests.channel_emulator.world.support import ROOT, poses, world

CLEAN = "range_m,theta_1_deg,azimuth_deg\n4.5,-10.25,30\n6.125,0,120.5\n"
POSES = [[4.5, -10.25, 30, 90], [6.125, 0, 120.5, 90]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "walk.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return world(poses=str(path))

    return load


SAVED = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "semicolons and decimal points": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "savetxt": "# " + CLEAN.replace(",", "  "),
    "savetxt with commas": "# " + CLEAN,
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "title in a code page": ("Büro; range_m und azimuth_deg, gemessen\n\n" + GERMAN).encode(
        "cp1252"
    ),
    "separator hint": "sep=;\n" + GERMAN,
    "blank rows and comments": "\n,,\n"
    + CLEAN.replace("30\n", "30\n,,\n\n# turn, slowly\n#1,2,3\n"),
    "joined files": CLEAN.replace("30\n", "30\nrange_m,theta_1_deg,azimuth_deg\n"),
    "row of units": CLEAN.replace("_deg\n", "_deg\n[m],°,-\n"),
    "spaces and trailing commas": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "typeset": CLEAN.replace("-10.25", "−10.25°").replace("4.5", "\xa0+45E-1 m"),
    "case, order and other columns": ",AZIMUTH_DEG,note,Theta 1 (°),theta_m_deg,Range (m),vel\n"
    '0,30,"a,\nb",-10.25,1,4.5,1\n#N/A,120.5,,0,2,6.125\n',
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    np.testing.assert_allclose(poses(load(content), 2), POSES)


@pytest.mark.parametrize(
    "content",
    [
        "range_m\n6.125\n",
        "range_m\n6,125\n4,5\n",
        "range_m;azimuth_deg\n6,125;0\n",
        "range_m;theta_1_deg\n6.125;1.125\n",
    ],
)
def test_three_decimals_are_read_where_the_file_settles_the_mark(load, content):
    assert poses(load(content), 1)[0, 0] == 6.125


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "title\n\n" + CLEAN.replace("120.5", "north"),
            "row 5, column azimuth_deg: 'north' is not",
        ),
        (CLEAN.replace("4.5", "#DIV/0!"), "row 2, column range_m: '#DIV/0!' is not"),
        (CLEAN.replace("4.5", "nan"), "row 2, column range_m: 'nan' is not"),
        (CLEAN.replace("4.5", "4_5"), "row 2, column range_m: '4_5' is not"),
        (CLEAN.replace("4.5", "45mm"), "row 2, column range_m: '45mm' is not"),
        (CLEAN.replace("4.5", "\x1b[2J"), r"'\x1b[2J' is not"),
        (CLEAN.replace("4.5", "1e999"), "row 2, column range_m: '1e999' must be above 0"),
        (CLEAN.replace("-10.25", "-90"), "row 2, column theta_1_deg: '-90' must be strictly"),
        (CLEAN.replace(",120.5", ""), "row 3, column azimuth_deg: an empty cell"),
        (CLEAN.replace("4.5", "4,5"), "row 2 has 4 cells, but the header in row 1 has 3"),
        ("range_m azimuth_deg note\n4 5\n", "row 2 has 2 cells"),
        (GERMAN.replace("6,125", "6.125"), "row 3, column range_m: '6.125' is ambiguous"),
        ("range_m;azimuth_deg\n1.234;0\n", "write 1.2340 or 1234"),
        ('range_m,azimuth_deg\n"1,234",0\n', "'1,234' is ambiguous"),
        (CLEAN.replace("range_m", "rnage_m"), "row 1, column 'rnage_m': is this range_m?"),
        (CLEAN.replace("range_m", "range_cm"), "is this range_m?"),
        (CLEAN.replace("theta_1_deg", "theta_1_rad"), "is this theta_1_deg?"),
        ("r,theta,phi\n1,2,3\n", "column 'r': is this range_m?"),
        (CLEAN.replace("azimuth_deg", "RANGE_M"), "names the column range_m twice"),
        (CLEAN.replace("_deg\n", "_deg\nm,rad,rad\n"), "row 2, column range_m: 'm' is not"),
        ('range_m,note\n4,"open\n5,x\n', "row 2: a quotation mark is left open"),
        ("4.5,-10,30\n", "has no header row"),
        ("", "has no header row"),
        ("range_m\n", "has no poses below the header in row 1"),
        (b"PK\x03\x04\x14\x00\x06\x00sheet1.xml", "save the sheet as CSV"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_an_error_names_the_file_and_the_place(load, content, message):
    with pytest.raises(InputError, match=r"walk\.csv: ") as caught:
        load(content)
    assert message in str(caught.value)


def test_a_missing_or_oversized_file_is_refused(load, tmp_path, monkeypatch):
    for name in ("none.csv", "x" * 5000):
        with pytest.raises(InputError, match="cannot read it"):
            world(poses=str(tmp_path / name))
    monkeypatch.setattr(pose_file, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        load(CLEAN)


def test_the_example_walk_stays_in_the_default_search_region():
    source = world(poses=str(ROOT / "examples" / "walk.csv"))
    assert poses(source, 40)[[0, -1], 1] == pytest.approx([-36.9, 51.3])
    (near_m, far_m), (low_deg, high_deg), _ = source.extent("ue1")
    assert 1 < near_m < far_m < 10
    assert 0 < low_deg < high_deg < 180

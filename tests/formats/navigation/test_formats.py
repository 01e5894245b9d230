import numpy as np
import pyproj
import pytest

from tests.formats.navigation.files import assert_placed, csv, groups_of, merged, p190, some, sps
from tests.geometry.towed import sail
from unecho.core.errors import InputError
from unecho.formats.navigation import p190 as p190_module
from unecho.formats.navigation.projection import stated_system
from unecho.formats.navigation.read import read_navigation

TABLE = sail(lines=2, shots=5)
ENDS = [part(TABLE[end]) for end in ("source", "receiver") for part in (np.real, np.imag)]
P190 = p190(TABLE)
LINE, POINT, CHANNEL, CABLE = (TABLE[name] for name in ("line", "shot_point", "channel", "cable"))
DEGREES = pyproj.Transformer.from_crs(32631, 4326)


def long_table():
    first = CHANNEL == 1
    columns = (
        LINE,
        POINT,
        "R",
        np.char.add("C", (CABLE + 8).astype(str)),
        groups_of(TABLE),
        *ENDS[2:],
    )
    sources = csv("", LINE[first], POINT[first], "S", "", "", ENDS[0][first], ENDS[1][first])
    return csv("Line,Shot,Type,Streamer,Group,Easting,Northing", *columns) + sources


@pytest.mark.parametrize(
    "texts",
    [
        {"a.p190": P190},
        {"a.p190": p190(TABLE, shuffle=True)},
        {"a.p190": p190(TABLE, through=True, shuffle=True).replace("\n", "\r\n")},
        {"a.txt": P190.encode("utf-16")},
        {"tape": "".join(f"{card:<80}" for card in P190.splitlines()).encode("cp037")},
        {f"line_{n}.p190": p190(some(TABLE, n == LINE), name=f"X{'BA'[n - 1]}") for n in (1, 2)},
        sps(TABLE, 0),
        sps(TABLE, 2),
        {
            name.replace("survey", f"line{n}"): text
            for n in (1, 2)
            for name, text in sps(some(TABLE, n == LINE), 2).items()
        },
        {
            "a.csv": csv(
                "trace,line,shot,sp,channel,sx,sy,gx,gy",
                TABLE["id"],
                LINE,
                TABLE["record"],
                POINT,
                CHANNEL,
                *ENDS,
            )
        },
        {"a.csv": csv("line,shot,channel,sx,sy,gx,gy", LINE, POINT, CHANNEL, *ENDS)},
        {
            "a.csv": csv(
                "FFID;Cable;Chan;Source X (m);Source Y (m);Rec X;Rec Y",
                TABLE["record"],
                CABLE,
                groups_of(TABLE),
                *ENDS,
                mark=";",
            ).replace(".", ",")
        },
        {"a.csv": long_table()},
        {
            "receivers.csv": csv("line,sp,channel,x,y", LINE, POINT, CHANNEL, *ENDS[2:]),
            "sources.csv": csv("line,sp,x,y", *(c[CHANNEL == 1] for c in (LINE, POINT, *ENDS[:2]))),
        },
        {
            "a.csv": csv(
                "line,sp,channel,src_lat,src_lon,rec_lat,rec_lon",
                LINE,
                POINT,
                CHANNEL,
                *DEGREES.transform(*ENDS[:2]),
                *DEGREES.transform(*ENDS[2:]),
            )
        },
    ],
)
def test_every_format_gives_the_true_positions(tmp_path, texts):
    columns, warnings = merged(tmp_path, TABLE, texts)
    assert_placed(columns, TABLE)
    assert not warnings
    if not any("channel," in text for text in texts.values() if isinstance(text, str)):
        np.testing.assert_array_equal(columns["cable"], CABLE)


def test_p190_is_the_same_in_parts_of_any_size(tmp_path, monkeypatch):
    whole, _ = merged(tmp_path, TABLE, {"a.p190": P190})
    np.testing.assert_array_equal(whole["gun"], TABLE["gun"])
    np.testing.assert_array_equal(whole["receiver_depth"], 7.5)
    for size in 80, 81, 257, 1000:
        monkeypatch.setattr(p190_module, "_TASK_BYTES", size)
        monkeypatch.setattr(p190_module, "PARSED_BYTES", size)
        assert_placed(merged(tmp_path, TABLE, {"a.p190": P190})[0], TABLE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (P190[:-45], r"line 82: this R record names no streamer"),
        (P190.replace(" 7.5   2 ", " 7.5   2O", 1), r"line 5: the easting, in columns 32-40"),
        (P190.replace("\nSLINE01", "\nS LINE01", 1), r"line 4: this S record has no shot point"),
        (P190.replace("\nSLINE", "\nALINE"), "no S records"),
        (
            P190.replace("\nSLINE01         12      2", "\nELINE01         12      2"),
            "two positions",
        ),
        (P190.replace("1METRES", "2LINKS"), "only metres and feet"),
        ("shot,channel,offset\n1,1,100\n", "its headings are 'shot'"),
        (csv("shot,channel,sx,sy,gx,gy", POINT, CHANNEL, *ENDS), "add a column `line`"),
    ],
)
def test_damaged_navigation_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"a\.nav.*{cause}"):
        merged(tmp_path, TABLE, {"a.nav": text})


def test_a_real_p190_file(shared):
    path = shared / "data/navigation/MGL1407MCS15.TEST.p190"
    [line] = read_navigation([str(path)])
    assert (line.name, len(line), line.crs) == ("MGL1407MCS15", 52, "EPSG:32619")
    assert [line.shots[n][0] for n in ("shot_point", "source_x", "source_y")] == [
        91010,
        63711.9,
        3600409.1,
    ]
    groups = line.read_receivers(np.arange(52))
    assert len(groups["group"]) == 52 * 468
    [row] = np.flatnonzero((groups["shot"] == 0) & (groups["group"] == 461))
    assert (groups["receiver_x"][row], groups["receiver_y"][row]) == (63939.1, 3600139.4)


def test_its_latitudes_and_longitudes_project_to_its_eastings_and_northings(shared, tmp_path):
    path = shared / "data/navigation/MGL1407MCS15.TEST.p190"
    cards = [c if c[0] == "H" else c[:46] for c in path.read_text().splitlines() if c[0] in "HS"]
    (tmp_path / "angles.p190").write_text("\n".join(cards))
    [line], [projected] = read_navigation([str(path)]), read_navigation([f"{tmp_path}/angles.p190"])
    assert projected.crs == "EPSG:32619"
    for name in "source_x", "source_y":
        np.testing.assert_allclose(projected.shots[name], line.shots[name], rtol=0, atol=0.25)


@pytest.mark.parametrize(
    ("header", "crs"),
    [
        (("ED50  International 1924", "001 U.T.M. NORTH", "31"), "EPSG:23031"),
        (("WGS84", "002 UTM SOUTH", "50"), "EPSG:32750"),
        (("GDA 1994", "UTM", "Zone 51"), "EPSG:28351"),
        (("NAD27", "005 LAMBERT", "1702"), "NAD27, 005 LAMBERT, 1702"),
    ],
)
def test_the_header_names_the_map(header, crs):
    assert stated_system([*header, ""], [], metres=True)[0] == crs


@pytest.mark.parametrize(
    ("receivers", "relation", "records"),
    [
        ("l2rall", "l2xall", range(7, 147)),
        ("l2rallNASTY", "l2xallFLDR_RESET", [7, 8, 9, 7, 8, 9, 10, 11]),
    ],
)
def test_real_sps_files(shared, tmp_path, receivers, relation, records):
    folder = shared / "data/navigation"
    texts = {name: (folder / f"{name}.txt").read_text() for name in ("l2sall", receivers, relation)}
    record, channel = np.repeat(records, 48), np.tile(np.arange(1, 49), len(records))
    table = {"line": 0 * record, "record": record, "shot_point": 0 * record, "channel": channel}
    columns, warnings = merged(tmp_path, table, texts, files="land")
    assert np.isfinite(columns["offset"]).all()
    assert columns["shot_point"][:240:48].tolist() == [102, 104, 106, 108, 110]
    assert [columns[f"source_{n}"][0] for n in ("x", "depth", "elevation")] == [338931.7, 16, 78.7]
    assert (columns["receiver_x"][1], columns["receiver_y"][1]) == (338916.1, 5540622.9)
    assert columns["offset"].min() < 0 < columns["offset"].max()
    assert columns["cable"][:48:12].tolist() == [1, 2, 3, 4]
    assert not warnings


@pytest.mark.parametrize("guns", [1, 2])
@pytest.mark.parametrize("way", [1, -1])
def test_a_stated_spread_follows_the_track(tmp_path, guns, way):
    """The ship turns on a circle, so each receiver lies on that circle or on one beside it."""
    shot, cable, group = np.indices((60, 2, 10)).reshape(3, -1)

    def place(along, starboard):  # Clockwise, so that starboard is inwards.
        return 4e5 + 6e6j + (5000 - starboard) * np.exp(-1j * along / 5000)

    table = {"line": 0 * shot, "record": shot + 1, "shot_point": 500 + way * shot}
    table |= {
        "channel": 10 * cable + group + 1,
        "source": place(25 * shot, 25 * (guns - 1) * (-1) ** shot),
    }
    table["receiver"] = place(25 * shot - 100 - 50 * group, 100 * cable - 50)
    first = some(table, np.flatnonzero(table["channel"] == 1)[::way])
    text = csv("sp,x,y", first["shot_point"], first["source"].real, first["source"].imag)
    options = {"offsets": {"first": 100, "step": 50}, "navigation": {"cables": [-50, 50]}}
    columns, _ = merged(tmp_path, table, {"a.csv": text}, **options)
    on_track = shot >= 26
    assert_placed(
        some({n: c for n, c in columns.items() if np.ndim(c)}, on_track),
        some(table, on_track),
        tolerance=1,
    )
    np.testing.assert_allclose(
        columns["offset"], np.abs(table["receiver"] - table["source"]), atol=5
    )
    with pytest.raises(InputError, match=r"State the spread, as in input\.offsets"):
        merged(tmp_path, table, {"a.csv": text})


def test_a_wild_fix_does_not_move_the_cables_of_other_shots(tmp_path):
    shot, group = np.indices((30, 6)).reshape(2, -1)
    table = {"line": 0 * shot, "record": shot + 1, "shot_point": 0 * shot, "channel": group + 1}
    table["source"] = 25.0 * shot + 3000j * (shot == 14)
    table["receiver"] = table["source"] - 100 - 50 * group
    text = csv("shot,x,y", shot[::6] + 1, table["source"][::6].real, table["source"][::6].imag)
    columns, _ = merged(tmp_path, table, {"a.csv": text}, offsets={"first": 100, "step": 50})
    assert_placed(columns, table)

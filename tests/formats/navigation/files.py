"""Navigation files for a towed survey, written by column from the formats' descriptions."""

import numpy as np

from unecho.formats.navigation.navigation import Navigation
from unecho.formats.source import InputOptions


def shots_of(table):
    """The rows of each shot, in order."""
    new = (np.diff(table["line"]) != 0) | (np.diff(table["record"]) != 0)
    return np.split(np.arange(len(table["line"])), np.flatnonzero(new) + 1)


def groups_of(table):
    """Numbers that start again on each cable."""
    return (table["channel"] - 1) % (table["channel"].max() // table["cable"].max()) + 1


def p190(table, *, shuffle=False, through=False, receivers=True, name="LINE{:02d}"):
    cards = [f"{'H0100SURVEY AREA':<32}Block 7, north", f"{'H2000GRID UNITS':<32}1METRES"]
    group, dice = table["channel"] if through else groups_of(table), np.random.default_rng(0)
    for rows in shots_of(table):
        row, source = rows[0], table["source"][rows[0]]
        start = f"{name.format(table['line'][row]):<15}1{table['gun'][row]} "
        start += f"{table['shot_point'][row]:6d}{'':21}"
        cards += [f"V{start}{0:9.1f}{0:9.1f}", f"S{start}{source.real:9.1f}{source.imag:9.1f}"]
        for cable in np.unique(table["cable"])[:: -1 if shuffle else 1] if receivers else ():
            own = rows[table["cable"][rows] == cable]
            own = dice.permutation(own) if shuffle else own
            ends = table["receiver"][own]
            cells = [
                f"{g:4d}{r.real:9.1f}{r.imag:9.1f} 7.5"
                for g, r in zip(group[own], ends, strict=True)
            ]
            cards += [f"R{''.join(cells[n : n + 3]):<78}{cable}" for n in range(0, len(own), 3)]
    return "\n".join(cards) + "\n"


def sps(table, revision):
    """The texts of the S, R and X files. Each shot has its own receivers, as at sea."""

    def place(line, point):
        return f"{line:10.2f}{point:10.2f}" if revision else f"{line!s:<16}{point:8d}"

    def point(letter, line, number, at):
        start = letter + place(line, number) + ("  1" if revision else "1")
        return f"{start:<46}{at.real:9.1f}{at.imag:10.1f}"

    cards, group = {letter: [] for letter in "SRX"}, groups_of(table)
    for shot, rows in enumerate(shots_of(table)):
        line, number, record = (table[name][rows[0]] for name in ("line", "shot_point", "record"))
        cards["S"].append(point("S", line, number, table["source"][rows[0]]))
        for cable in np.unique(table["cable"]):
            own, label = rows[table["cable"][rows] == cable], 100 * shot + cable
            cards["R"] += [point("R", label, 500 - 2 * group[n], table["receiver"][n]) for n in own]
            (first, last), end = table["channel"][own[[0, -1]]], 500 - 2 * group[own[-1]]
            start = f"X  tape{record:{8 if revision else 4}d}11{place(line, number)}1"
            channels = f"{first:5d}{last:5d}1" if revision else f"{first:4d}{last:4d}1"
            stop = f"{end:10.2f}" if revision else f"{end:8d}"
            cards["X"].append(f"{start}{channels}{place(label, 498)}{stop}1")
    return {
        f"survey.{letter.lower()}ps": "\n".join(lines) + "\n" for letter, lines in cards.items()
    }


def csv(heading, *columns, mark=","):
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    return "\n".join([heading, *(mark.join(map(str, row)) for row in rows)]) + "\n"


def merged(folder, table, texts, log=None, files=None, *, shot_points=True, **options):
    """Merge a table's bare headers with some navigation. Returns the columns and the warnings.

    `files` gives each trace's file, which by default is named after its line.
    """
    for name, text in texts.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    given = {"path": [str(folder / name) for name in texts], "check": False}
    if log:
        (folder / "log.csv").write_text(log)
        given["log"] = str(folder / "log.csv")
    given |= options.pop("navigation", {})
    files = np.char.add("line_", table["line"].astype(str)) if files is None else files
    files = np.broadcast_to(files, table["line"].shape)
    paths = {name: f"{folder}/{name}.sgy" for name in dict.fromkeys(files.tolist())}
    options = InputOptions(path=list(paths.values()), navigation=given, **options)
    navigation = Navigation.open(options.navigation, options.path, options, options.channels)
    columns = {name: np.full(len(files), np.nan) for name in navigation.columns}
    reports, columns["fingerprints"] = [], {}
    for name, path in paths.items():
        rows = np.flatnonzero(files == name)
        traces = {key: table[key][rows] * 1.0 for key in ("record", "shot_point", "channel")}
        traces |= {"trace": np.arange(len(rows)), "live": np.ones(len(rows), bool)}
        traces["shot_point"] *= shot_points
        supplied = navigation(path, traces)
        for key, values in supplied.columns.items():
            columns[key][rows[supplied.kept]] = values[supplied.kept]
        reports.append((path, supplied.report))
        columns["fingerprints"][name] = navigation.fingerprint(path, traces)
    columns["crs"], columns["notes"] = navigation.crs, " ".join(navigation.notes(reports))
    return columns, " ".join(navigation.warnings(reports))


def assert_placed(columns, table, kept=True, tolerance=0.08):
    """The kept traces, and no others, have their true positions and cables."""
    kept = np.broadcast_to(kept, table["line"].shape)
    np.testing.assert_array_equal(np.isfinite(columns["offset"]), kept)
    for end in "source", "receiver":
        found = columns[f"{end}_x"] + 1j * columns[f"{end}_y"]
        np.testing.assert_allclose(found[kept], table[end][kept], rtol=0, atol=tolerance)
    distance = np.abs(table["receiver"] - table["source"])
    np.testing.assert_allclose(columns["offset"][kept], distance[kept], atol=2 * tolerance)


def some(table, rows):
    return {name: values[rows] for name, values in table.items()}

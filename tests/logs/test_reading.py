import gzip

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io

from synth import InputError
from synth.logs.reading import delimited
from synth.logs.reading.headers import find_column
from tests.logs.support import read

NAMES = ["flow", "Température"]
VALUES = np.array([[1.5, 20.25], [-2.125, 1021.0], [0.003, 19.5]])
SECONDS = [0, 0.5, 1]
CLEAN = "t,flow,Température\n0,1.5,20.25\n0.5,-2.125,1021\n1,0.003,19.5\n"
HEADER, BODY = CLEAN.split("\n", 1)

FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "points in the time alone": "t;flow;Température\n0;1,5;20,25\n0.5;-2,125;1021\n1;0,003;19,5\n",
    "quoted decimal commas": f'{HEADER}\n0,"1,5","20,25"\n"0,5","-2,125","1.021,0"\n1,"0,003","19,5"\n',
    "thousands": CLEAN.replace("1021", '"1,021.00"'),
    "spaced thousands": CLEAN.replace("1021", "1\N{NO-BREAK SPACE}021"),
    "other exponents and minus": CLEAN.replace("0.003", "+3D-03").replace("-2", "\N{MINUS SIGN}2"),
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old mac, no last line end": CLEAN.strip().replace("\n", "\r"),
    "title": "sep=,\nRig 7, flow\nRate,2\n\n" + CLEAN,
    "title naming the columns": "channels,flow,Température\n" + CLEAN,
    "quotes and padding": ' "t" , "flow", "Température"\n' + BODY.replace(",", " , "),
    "case and units": "TIME (s),Flow [l/min],TEMPÉRATURE_degC\n" + BODY,
    "milliseconds": "time_ms,flow,Température\n0,1.5,20.25\n500,-2.125,1021\n1000,0.003,19.5\n",
    "row of units": "t,flow,Température\nms,-,°C\n0,1.5,20.25\n500,-2.125,1021\n1000,0.003,19.5\n",
    "row of dashes": f"{HEADER}\n-,-,-\n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",,\n"),
    "comments": CLEAN.replace("\n1,", "\n# valve opened, 3, 4\n1,"),
    "repeated header": CLEAN.replace("\n1,", f"\n{HEADER}\n1,"),
    "notes": 'note,t,flow,Température\n#1,0,1.5,20.25\n"a,\nb",0.5,-2.125,1021\n5" pipe,1,0.003,19.5\n',
}


def written(tmp_path, content, name="log.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


@pytest.mark.parametrize("chunk", [2**20, 7])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file_wherever_it_is_cut(form, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    values, seconds, notes = read(written(tmp_path, FORMS[form]), NAMES)
    np.testing.assert_array_equal(values, VALUES)
    np.testing.assert_array_equal(seconds, SECONDS)
    assert not notes


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, tmp_path):
    np.testing.assert_array_equal(read(written(tmp_path, CLEAN.encode(encoding)), NAMES)[0], VALUES)


def test_another_code_page_must_be_named(tmp_path):
    path = written(tmp_path, "расход\n1,5\n2,5\n".encode("cp1251"))
    assert read(path, ["расход"], encoding="cp1251")[0].tolist() == [[1.5], [2.5]]
    with pytest.raises(InputError, match="--encoding"):
        read(path, ["расход"])


def test_a_stray_byte_does_not_garble_the_header(tmp_path):
    content = "flow,Température,note\n1,2,".encode() + b"\xff\n"
    assert read(written(tmp_path, content), NAMES)[0].tolist() == [[1, 2]]


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "null", "-"])
def test_an_empty_cell_is_a_missing_reading(cell, tmp_path):
    values = read(written(tmp_path, CLEAN.replace("1021", cell)), NAMES)[0]
    np.testing.assert_array_equal(values, np.where(VALUES == 1021, np.nan, VALUES))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1021", "ERR"), "line 3, column 'Température': 'ERR' is not a number"),
        (CLEAN.replace("\n0,", "\n#DIV/0!,"), "line 2, column 't': '#DIV/0!' is not a number"),
        (CLEAN.replace("1021", "inf"), "line 3.*infinite"),
        (CLEAN.replace(".", ","), "line 2: 5 cells under 3 headers"),
        (CLEAN.replace("1021", '"10,21"'), "line 3.*where the decimal mark is '.'"),
        ('flow,Température\n"1,234",5\n', "could be a decimal mark or group thousands"),
        ("flow;Température\n1.234;5,5\n", "could be a decimal mark or group thousands"),
        (CLEAN.replace("1021", '"1021'), "never closed"),
        (CLEAN.replace("flow", "flux"), "no column 'flow' among 't', 'flux', 'Température'"),
        (CLEAN.replace("t,", "flow,"), "could be column 1 .* and 2"),
        (BODY, "no header"),
        (HEADER, "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04....", "not text"),
    ],
)
def test_what_cannot_be_read_surely_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read(written(tmp_path, content), NAMES)


@pytest.mark.parametrize(("mark", "value"), [(",", 1.234), (".", 1234)])
def test_the_decimal_mark_can_be_stated(mark, value, tmp_path):
    assert read(written(tmp_path, 'y,z\n"1,234",5\n'), ["y"], decimal=mark)[0] == value


def test_mapping_by_position_with_scale_and_offset(tmp_path):
    columns = {"kelvin": {"column": "3", "offset": 273.15}, "half": {"column": "2", "scale": "1/2"}}
    values = read(written(tmp_path, BODY), ["half", "kelvin"], columns=columns)[0]
    np.testing.assert_allclose(values, VALUES * [0.5, 1] + [0, 273.15])


@pytest.mark.parametrize(
    ("name", "headers", "index"),
    [("T", ["t", "T"], 1), ("y1", ["y1 (raw)", "Y 1"], 1), ("T (degC)", ["T (K)", "T [°C]"], 1)],
)
def test_the_closest_header_wins(name, headers, index):
    assert find_column(name, headers) == index


@pytest.mark.parametrize(
    ("name", "header"),
    [("T", "t"), ("ay", "ay/vx"), ("y1", "y1_ref"), ("y11", "y1_1"), ("rate (rad/s)", "rate (deg/s)")],
)
def test_another_quantity_is_not_taken(name, header):
    with pytest.raises(InputError):
        find_column(name, [header, "other"])


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-29 23:59:59.5", "2024-03-01 00:00:00", "2024-03-01 00:00:01.25"),
        ("2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:01.25Z"),
        ("29.02.2024 23:59:59,5", "01.03.2024 00:00:00,0", "01.03.2024 00:00:01,25"),
        ("1/2/2024 11:59:59.5 PM", "1/3/2024 12:00:00 AM", "1/3/2024 12:00:01.25 AM"),
        ("01/02/24 23:59:59.5", "02/02/24 00:00:00", "02/02/24 00:00:01.25"),
        ("29-Feb-2024 23:59:59.5", "01-Mar-2024 00:00:00", "01-Mar-2024 00:00:01.25"),
        ("23:59:59.5", "00:00:00", "00:00:01.25"),
        ("59:59.5", "00:00.0", "00:01.25"),
        ("1709251199500", "1709251200000", "1709251201250"),
        ("2024-02-29;23:59:59.5", "2024-03-01;00:00:00", "2024-03-01;00:00:01.25"),
    ],
)
@pytest.mark.parametrize("chunk", [2**20, 7])
def test_dates_across_midnight(stamps, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    header = "Date;Time;y\n" if ";" in stamps[0] else "timestamp;y\n"
    seconds = read(written(tmp_path, header + "".join(f"{stamp};1\n" for stamp in stamps)), ["y"])[1]
    np.testing.assert_allclose(np.diff(seconds), [0.5, 1.25], atol=1e-6)


def _hdf5_mat(path, columns):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, column in columns.items():
            file[name] = column[None]


def _mdf(path, columns):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF() as file:
        file.append(
            [asammdf.Signal(columns[name], columns["t"], name=name, unit="V") for name in ("y1", "y2")]
        )
        file.save(path)


WRITERS = {
    "log.npz": lambda path, columns: np.savez(path, **columns),
    "matrix.npz": lambda path, columns: np.savez(path, t=columns["t"], y=VALUES, dt=0.5),
    "log.mat": scipy.io.savemat,
    "struct.mat": lambda path, columns: scipy.io.savemat(path, {"run": columns, "title": "rig"}),
    "v73.mat": _hdf5_mat,
    "log.parquet": lambda path, columns: pyarrow.parquet.write_table(pa.table(columns), path),
    "log.mf4": _mdf,
    "log.csv.gz": lambda path, _: path.write_bytes(gzip.compress(f"t,y1,y2\n{BODY}".encode())),
}


@pytest.mark.parametrize("name", WRITERS)
def test_binary_files(name, tmp_path):
    WRITERS[name](tmp_path / name, {"t": np.array(SECONDS), "y1": VALUES[:, 0], "y2": VALUES[:, 1]})
    values, seconds, _ = read(tmp_path / name, ["y1", "y2"])
    np.testing.assert_array_equal(values, VALUES)
    np.testing.assert_array_equal(seconds, SECONDS)


@pytest.mark.parametrize("suffix", ["npz", "mat", "parquet", "csv.gz"])
def test_a_damaged_file_is_refused(suffix, tmp_path):
    with pytest.raises(InputError, match=f"log.{suffix}"):
        read(written(tmp_path, CLEAN * 9, f"log.{suffix}"), NAMES)


def test_arrays_of_different_lengths_are_refused(tmp_path):
    np.savez(tmp_path / "log.npz", y1=np.ones(5), y2=np.ones(4))
    with pytest.raises(InputError, match="y1 has 5, y2 has 4"):
        read(tmp_path / "log.npz", ["y1", "y2"])


def test_a_lone_input_and_output_need_no_number(tmp_path):
    (tmp_path / "log.csv").write_text("t,u,y [m]\n0,1,2\n")
    assert read(tmp_path / "log.csv", ["u1", "y1"])[0].tolist() == [[1, 2]]
    (tmp_path / "log.csv").write_text("y,Y 1\n1,2\n")
    assert read(tmp_path / "log.csv", ["y1"])[0].tolist() == [[2]]

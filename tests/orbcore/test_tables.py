import gzip
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbcore.errors import InputError
from orbcore.files.cells import inert_cell, parse_number, parse_time
from orbcore.files.tables import Column, Table, header_names
from orbcore.files.text import MAX_LINE_CHARACTERS, read_lines, read_text

COLUMNS = [
    Column("time", "time"),
    Column("height_m", "number", aliases=("altitude",)),
    Column("sigma_m", "number", required=False),
    Column("source", "text", required=False),
]
CLEAN = "time,height_m,sigma_m\n1700000000.123456789,1234.5,0.5\n1700000001,-1.125,\n"
ROWS = [
    {"time": 1_700_000_000_123_456_789, "height_m": 1234.5, "sigma_m": 0.5, "source": None},
    {"time": 1_700_000_001_000_000_000, "height_m": -1.125, "sigma_m": None, "source": None},
]
SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Höhe über Grund\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted": '"time","height_m","sigma_m"\n"1700000000,123456789","1.234,5","0,5"\n1700000001,"-1,125",NaN',
    "grouped": CLEAN.replace("1234.5", '"1,234.5"').replace("-", "\u2212"),
    "title and gaps": "Flight 3, time and height\n\n,,\n" + CLEAN.replace("\n", "\n,,\n\n") + "# end\n",
    "commented header": "# " + CLEAN,
    "joined": CLEAN.replace("0.5\n", "0.5\n\ufefftime,height_m,sigma_m\n"),
    "renamed": 'Sigma (m),id,ALTITUDE,Time\n0.5,"a,\nb",1234.5,1700000000.123456789\n,,-1.125,1.700000001e9',
    "iso": CLEAN.replace("1700000000.123456789", "2023-11-14T23:13:20.123456789+01:00").replace(
        "1700000001", "2023/11/14 22:13:21"
    ),
}


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "log.csv"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_rows(save, form):
    table = Table(save(SAVED_AS[form]), COLUMNS)
    assert [row for _, row in table] == ROWS
    assert table.present == {"time", "height_m", "sigma_m"}
    assert {"time", "sigma_m"} < set(header_names(table.path))


def test_rows_carry_their_line_in_the_file(save):
    assert [number for number, _ in Table(save("Title\n" + CLEAN.replace("\n", "\n\n")), COLUMNS)] == [4, 6]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (" \n", "is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0), "not a text file"),
        ("1,2\n3,4\n", "no header row that names time, height_m"),
        ("time,height_m\n", "no rows"),
        ("time,height_m,source\n1,2,Tromsø".encode("cp1252"), "line 2: source .* UTF-8"),
        ("time,height_ft\n1,2\n", "line 1: no column height_m among time, height_ft"),
        ("time,height_m,Height (m)\n1,2,3\n", "2 columns are named height_m"),
        (CLEAN.replace("1234.5", "high"), "line 2: height_m 'high' is not a number"),
        (CLEAN.replace("1234.5", "nan"), "line 2: height_m 'nan' is not a finite"),
        (CLEAN.replace("1234.5", ""), "line 2: height_m is empty"),
        (CLEAN.replace("0.5", "0.5 m"), "line 2: sigma_m '0.5 m' is not a number"),
        (CLEAN.replace("1234.5", '"1,234"'), "line 2: height_m '1,234' could be a decimal"),
        ("time;height_m\n1;0,5\n2;1.234\n", "line 3: height_m '1.234' could be a decimal"),
        (CLEAN.replace("1234.5", "1234,5"), "line 2: 4 values under 3 column names"),
        (CLEAN.replace("1700000001", "01/02/2024 10:00"), "line 3: time .* is not a time"),
        (CLEAN.replace("1700000001", "1700000001000"), "line 3: time .* not milliseconds"),
        (CLEAN.replace("0.5", '"0.5'), "after line 1: .* quote marks"),
        (CLEAN + "1" * (MAX_LINE_CHARACTERS + 1), "line 4: longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_read_names_the_file_and_the_cause(save, content, complaint):
    with pytest.raises(InputError, match=rf"log\.csv.*{complaint}"):
        list(Table(save(content), COLUMNS))


def test_a_missing_file_and_a_folder_are_explained(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        list(read_lines(tmp_path / "absent.csv"))
    with pytest.raises(InputError, match="Is a directory"):
        read_text(tmp_path)


def test_a_document_is_decoded_like_its_lines(save):
    assert read_text(save("a = 'é'\r\nb = 2\r\n".encode("utf-16"))) == "a = 'é'\nb = 2\n"


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 2**62), st.sampled_from(".,"))
def test_numbers_and_times_survive_exactly(number, time_ns, mark):
    assert parse_number(repr(number).replace(".", mark), mark) == number
    assert parse_time(f"{time_ns // 10**9}{mark}{time_ns % 10**9:09d}", mark) == time_ns


@given(st.integers(0, len(CLEAN)), st.text('019.,;"e-:T \t\r\n\0', max_size=12) | st.text(max_size=4))
def test_damage_gives_rows_or_an_input_error(save, at, damage):
    with suppress(InputError):
        for _, row in Table(save(CLEAN[:at] + damage + CLEAN[at:]), COLUMNS):
            assert isinstance(row["time"], int)
            assert isinstance(row["height_m"], float)


def test_the_real_imu_log(shared_data):
    columns = [Column("time", "time", aliases=("gpst_as_unix_s",)), Column("az_g", "number")]
    rows = list(Table(shared_data / "sensors" / "drive-imu.csv", columns))
    assert rows[0] == (2, {"time": 1_752_003_261_854_000_000, "az_g": 0.985})
    assert len(rows) == pytest.approx(54_900, rel=0.01)


def test_a_spreadsheets_error_starts_a_row_and_not_a_comment(save):
    with pytest.raises(InputError, match="line 3: time '#DIV/0!' is not a time"):
        list(Table(save(CLEAN.replace("1700000001", "#DIV/0!")), COLUMNS))
    assert len(list(Table(save("n,time,height_m\n#WERT!,1,2\n# 3 more, 4 lost\n"), COLUMNS))) == 1


def test_the_first_line_that_no_table_has_ends_the_search_for_a_header(save):
    with pytest.raises(InputError, match="line 1: longer than the 65536"):
        Table(save(("a," * 500_000 + "\n") * 3), COLUMNS)


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("\t@A1", "' @A1"),
        ("-2+3", "'-2+3"),
        ("a;=b", "a;'=b"),
        ("-2.5", "-2.5"),
        ("A-1", "A-1"),
    ],
)
def test_no_cell_can_run_as_a_formula(text, cell):
    assert inert_cell(text) == cell

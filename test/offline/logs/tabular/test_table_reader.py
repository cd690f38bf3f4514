import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.tabular.table_reader import Table

CLEAN = "agent,x,y\nröver 1,1.5,-20.125\n007,3,4e-2\n"
ROWS = [("röver 1", 1.5, -20.125), ("007", 3.0, 0.04)]


def read(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = Table(path, ["agent", "x", "y"], **options)
    return [(row.text("agent"), row.number("x"), row.number("y")) for row in table]


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'agent,x,y\nröver 1,"1,5","-20,125"\n007,3,"0,04"\n',
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "letter case": CLEAN.replace("agent,x,y", "Agent,X,Y"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "title": "The agent and its x and y\nTuesday,,\n" + CLEAN,
    "title in quotes": '"Hall 3, agent x y"\n' + CLEAN,
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": '"agent" , "x" , "y" \n"röver 1" , "1.5", -20.125\n"007",3,"0.04" \n',
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "other columns": 'note,y,x,agent\n"a,\nb",-20.125,1.5,röver 1\n,0.04,3,007\n',
    "comments": "# made by hand\n# " + CLEAN + '# the "end\n',
    "repeated header": CLEAN.replace("007", "agent,x,y\n007"),
    "aligned with spaces": 'agent     x    y\n"röver 1" 1.5  -20.125\n007       3    0.04\n',
}


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_rows(tmp_path, variant):
    assert read(tmp_path, SAVED[variant]) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("Title\nagent,x,why\n", "line 2: the header lacks a column: 'y'"),
        ("agent,x,X,y\n", "line 1: there are two columns named 'x'"),
        ("agent,x,y\na,1,2\n\nb,1,5,2,5\n", "line 4: 5 cells under 3 headings; are there decimal"),
        ("agent,x,y\n-,mm,mm\na,1,2\n", "line 2: x 'mm' is not a plain number"),
        ("agent,x,y\na,1\n", "line 2: y is missing"),
        ("agent,x,y\na,1 m,2\n", "line 2: x '1 m' is not a plain number"),
        ("agent,x,y\na,1_0,2\n", "line 2: x '1_0' is not a plain number"),
        ('agent,x,y\na,"1,234",2\n', "line 2: x '1,234' may have a decimal comma or a thousands"),
        ("agent;x;y\na;1.234;2\nb;0,5;1\n", "line 2: x '1.234' has '.', but the decimal mark"),
        ('agent,x,y,note\na,1,2,"5 inch\nb,1,2,\n', "line 2: a quotation mark"),
        ("agent,x,y\nr\xf6ver,1,2\n".encode("cp1252"), "line 2: not UTF-8"),
    ],
)
def test_what_is_uncertain_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(LbekfError, match=message):
        read(tmp_path, content)


def test_a_cell_that_begins_with_a_hash_is_no_comment(tmp_path):
    assert read(tmp_path, "agent,x,y\n#7,1,2\n") == [("#7", 1, 2)]
    with pytest.raises(LbekfError, match="line 2: x '#DIV/0!'"):
        read(tmp_path, "x,y,agent\n#DIV/0!,2,a\n")


def test_any_column_may_show_that_commas_are_decimal(tmp_path):
    assert read(tmp_path, "agent\tx\ty\te\na\t8,246\t2\t0,105\n") == [("a", 8.246, 2)]
    assert read(tmp_path, "agent;x;y\na;8,246;2\n") == [("a", 8.246, 2)]


def test_a_file_may_have_names_of_its_own(tmp_path):
    assert read(tmp_path, "Node Id,x,y\na,1,2\n", names={"agent": "node id"}) == [("a", 1, 2)]
    assert read(tmp_path, "agent,x,y\na,1,2\n", names={"x": "y", "y": "x"}) == [("a", 2, 1)]


@settings(max_examples=150)
@given(
    st.sampled_from(["", "agent,x,y\n", "agent;x;y\n", "agent x y\n", "sep="]),
    st.lists(st.sampled_from([*'a1.,;e-"# \t\r\n\0é', "agent", "x", "y"])).map("".join),
)
def test_any_text_gives_rows_or_one_line_of_error(tmp_path_factory, head, body):
    try:
        rows = read(tmp_path_factory.getbasetemp(), head + body)
    except LbekfError as error:
        assert "table.csv" in str(error) and "\n" not in str(error)
    else:
        assert all(name and isinstance(x + y, float) for name, x, y in rows)

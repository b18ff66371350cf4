import csv
import io

import pytest

from oai_bridge.outputs.tables import Table, csv_text


def test_numbers_are_plain_in_csv():
    rows = [["a, b", "1,234", "+4.5 %"], ["-c", "-7.50", "-"]]
    assert Table("t", "T", ["name", "bytes", "share"], rows).to_csv() == (
        'name,bytes,share (%)\n"a, b",1234,4.5\n\'-c,-7.50,\n'
    )


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("text", ["=1+1", " @SUM(A1)", "\t=2", "a;=3", 'x",=4', "a\n=5", ';"=6'])
def test_no_csv_field_starts_a_formula(text, separator):
    (row,) = csv.reader(io.StringIO(f"1,{csv_text(text)}"), delimiter=separator)
    assert not [field for field in row if field.strip().startswith(tuple("=+-@"))]


def test_markdown_keeps_text_as_text():
    rows = [["per_trp", "1"], ["_a_|<b>[c](d)\n`e`", "22"]]
    assert Table("t", "T", ["name", "n"], rows, "*note*").to_markdown().splitlines() == [
        "| name | n |",
        "|---|--:|",
        "| per_trp | 1 |",
        r"| \_a\_\|\<b\>\[c\](d)\\n\`e\` | 22 |",
        "",
        r"\*note\*",
    ]

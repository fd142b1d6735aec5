from fractions import Fraction

import pytest

import repairq_sym as rq
from repairq_sym.modelling.tables import read_table

EXPECTED = {"lambda": [Fraction(1, 2), Fraction(5, 4)], "mu": [2, 3]}


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "t.csv", ["lambda", "mu"])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("lambda,mu\n0.5,2\n1.25,3\n", "utf-8-sig"),
        ("λ;μ\r\n0,5;2\r\n1,25;3\r\n", "utf-16"),
        ("λ;μ\r\n0,5;2\r\n1,25;3\r\n", "cp1253"),
        ("Lambda\tµ\r0.5\t2\r1.25\t3", "cp1252"),
        ('Rates lambda and mu,\n\nlambda (1/h),MU\n"0,5",2\n,\n"1,25",3\n\n', "utf-8"),
        ("sep=;\nlambda;mu\n1/2;2\n125%;3,0\n", "utf-8"),
        ("lambda  mu\n0.5     2\n1.25e0  3\n", "utf-8"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == EXPECTED


def test_a_row_of_units_is_ignored_aloud(tmp_path):
    with pytest.warns(UserWarning, match="units"):
        assert read(tmp_path, "lambda,mu\n1/h,(per hour)\n0.5,2\n1.25,3\n") == EXPECTED


def test_extra_columns_are_ignored_aloud(tmp_path):
    with pytest.warns(UserWarning, match="'case'"):
        assert read(tmp_path, "case,lambda,mu\na,0.5,2\nb,1.25,3\n") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lambda;mu\n1,250;2\n", "t.csv:2: lambda.*decimals or thousands"),
        ("lambda;mu\n0,5;1.200\n", "decimals or thousands"),
        ("lambda,mu\n0,5,2\n", "more cells than the header"),
        ("lambda,mu\n0.5,\n", "t.csv:2: mu is empty"),
        ("lambda,mu\n0.5,=1+1\n", "not a number"),
        ("lambda,mu\n#DIV/0!,2\n1,2\n", "t.csv:2: lambda.*not a number"),
        ("lambda,λ\n1,2\n", "two columns"),
        ("1,2\n3,4\n", "header"),
    ],
)
def test_what_is_ambiguous_says_why(tmp_path, text, message):
    with pytest.raises(rq.RepairQError, match=message):
        read(tmp_path, text)

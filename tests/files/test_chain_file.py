import pytest
import sympy
from sympy import Rational as R

import qsym as q
from qsym.cli import main

CLEAN = ",sun,rain\nsun,0.75,0.25\nrain,1,0\n"
WEATHER = {("sun", "sun"): R(3, 4), ("sun", "rain"): R(1, 4), ("rain", "sun"): 1}


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "chain.csv").write_bytes(text.encode(encoding))
        return q.load(tmp_path / "chain.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("0.75", "０．７５") + "Total,1.75,0.25\n",
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        "from/to;sun;rain\nsun;0,75;0,25\nrain;1;\n",
        'sep=,\n,sun,rain\nsun,"0,75","0,25"\nrain,1,0\n',
        "The weather,,\n,,\n,sun,rain\nsun,3/4,=1/4\nrain,1,-\n,,\n",
        "Weather, by day\n\tsun\train\nsun\t75%\t25 %\nrain\t100%\t0%\n",
        "# a note\nsun,rain\n0.75,0.25\n1,0\n",
        "sun,rain\nsun,0.75,0.25\nrain,1,0\n",
        "sun, 0.75, 0.25\nrain, 1, 0\n",
        ",rain,sun,\nsun,0.25,7.5E-1,\nrain,,1,\n",
        ",,sun,rain\n,sun,0.75,0.25\n,rain,1,0\n",
        "RAIN,state,SUN,Total,Remarks\n0.25,sun,0.75,1,mostly\n0,rain,1,1,\n",
        "From,To,Probability\nsun,sun,0.75\nsun,rain,0.25\nrain,sun,1\n",
    ],
)
def test_as_spreadsheets_save_it(load, text):
    chain = load(text)
    assert isinstance(chain, q.DTMC) and chain.states == ("sun", "rain")
    assert chain.transitions == WEATHER


def test_utf_16(load):
    assert load(CLEAN.replace(",", "\t"), "utf-16").transitions == WEATHER


@pytest.mark.parametrize(
    "text, kind, states, first",
    [
        ("0.5,0.5\n1,0\n", q.DTMC, (0, 1), R(2, 3)),
        ("0.5 0.5\n1   0\n", q.DTMC, (0, 1), R(2, 3)),
        (",1\n1,\n", q.DTMC, (0, 1), R(1, 2)),
        (",1,2\n1,0.5,0.5\n2,1,0\n", q.DTMC, (1, 2), R(2, 3)),
        ("1,2\n0.5,0.5\n1,0\n", q.DTMC, (1, 2), R(2, 3)),
        ("0.333333333333333,0.333333333333333,0.333333333333333\n" * 3, q.DTMC, (0, 1, 2), R(1, 3)),
        ("−1,1\n2,−2\n", q.CTMC, (0, 1), R(2, 3)),
        ("-1.125,1.125\n2.25,-2.25\n", q.CTMC, (0, 1), R(2, 3)),
        ("from,to,rate\n0,1,1\n1,0,2\n", q.CTMC, (0, 1), R(2, 3)),
        ("-mu,mu\nmu,-mu\n", q.CTMC, (0, 1), R(1, 2)),
        ("1-p,p\np,1-p\n", q.DTMC, (0, 1), R(1, 2)),
        ("p,1-p\n1-p,p\n", q.DTMC, (0, 1), R(1, 2)),
        ("a,b,c\nb,c,a\nc,a,b\na+b+c=1\n", q.DTMC, (0, 1, 2), R(1, 3)),
        ("a,b\nb,a\na+b=1\n", q.DTMC, (0, 1), R(1, 2)),
    ],
)
def test_the_kind_and_the_labels_are_found(load, text, kind, states, first):
    chain = load(text)
    assert (type(chain), chain.states) == (kind, states)
    assert chain.stationary()[states[0]].expr == first


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "holds no chain"),
        ("0.5,0.5,0\n1,0,0\n0,1,0\n0,0,1\n", "square"),
        ("0,5,0,5\n0,2,0,8\n", "semicolons"),
        (CLEAN.replace("0.25", "0.35"), r"state 'sun'\) sums to 1\.1"),
        ("0.75,1\n0.25,0\n", "transpose"),
        (CLEAN.replace("\nrain", "\nrian"), "only one of them has 'rain', 'rian'"),
        (CLEAN.replace("0.25", "01-Apr"), "line 2, column 3.*date"),
        (CLEAN.replace("0.25", "#DIV/0!"), "line 2, column 3"),
        (CLEAN.replace("0.25", "(1"), "line 2, column 3"),
        ("-1.500;1.500\n2;-2\n", "thousands"),
        ("a,b\nb,a\n", "line below the matrix"),
        ("from,to,rate\nup,down,1\nDOWN,up,2\n", "one state"),
        ("from,to,rate\nup,down,2 hours\n", "word too many"),
        ("from,to,weight\na,b,1\n", "probability or rate"),
        ("from,to,rate\na,b,1\na,b,2\n", "line 3.*twice"),
    ],
)
def test_a_message_names_the_cause(load, text, message):
    with pytest.raises(q.QsymError, match=message):
        load(text)


def test_symbols_on_the_command_line(load, tmp_path, capsys):
    lam, mu = q.symbols("lambda mu")
    chain = load(",up,down\nup,-λ,λ\ndown,mu,-mu\n")
    assert sympy.cancel(chain.stationary()["up"].expr - mu / (lam + mu)) == 0
    path = str(tmp_path / "chain.csv")
    assert main(["derive", path, "stationary[up]", "--set", "lambda=1", "mu=3"]) == 0
    assert "3/4" in capsys.readouterr().out


@pytest.mark.parametrize("word", ["rho", "eps"])
def test_one_minus_a_short_word_is_no_date(load, word):
    assert str(load(f"1-{word},{word}\n1,0\n").transitions[0, 0]) == f"1 - {word}"


def test_a_state_that_the_header_spells_otherwise_is_named(tmp_path):
    path = tmp_path / "weather.csv"
    path.write_text(",sunny,rain,Total\nsun,0.75,0.25,1\nrain,p,1-p,1\n")
    with pytest.raises(q.ParseError, match="only one of them has 'sunny', 'sun'"):
        q.load(path)

"""The arithmetic of case files. The expected values follow MATLAB's documented rules, worked by hand."""

import ast
import operator
import random

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.matpower.mfile import read_script
from tests.io.matpower_cases import branch, bus, gen, write_case

SETUP = "m = [1 2 3; 4 5 6]; a = 2;\n"


def result(code):
    return read_script(SETUP + code, ["x"])["x"].tolist()


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("2^-1*4", [[2]]),
        ("8/2/2 - 1 - 1", [[0]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[a -1, a - 1, a-1 +a]", [[2, -1, 1, 1, 2]]),
        ("[a (1) (a -1)]", [[2, 1, 1]]),
        ("[12/sqrt(4)\t1 % it's\n 1e1 ... more\n .5]", [[6, 1], [10, 0.5]]),
        ("[m(:, 1)' 7]", [[1, 4, 7]]),
        ("m(end, 2:end)", [[5, 6]]),
        ("m(2) + m(end)", [[10]]),
        ("m(:)'", [[1, 4, 2, 5, 3, 6]]),
        ("m(m > 2)", [[4], [5], [3], [6]]),
        ("find(m(1, :) ~= 2 & ~isinf(a))", [[1, 3]]),
        ("1:2:a+3", [[1, 3, 5]]),
        ("size(m, 2) * ones(1, 2) .^ 2", [[3, 3]]),
    ],
)
def test_expressions(expression, value):
    assert result(f"mpc.x = {expression};") == value


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("mpc.x = m; mpc.x(:, [1 3]) = mpc.x(:, [3 1]); m(1) = 0", [[3, 2, 1], [6, 5, 4]]),
        ("mpc.x = m; mpc.x(m(:, 1) > 1, :) = 0", [[1, 2, 3], [0, 0, 0]]),
        ("if a < 1, mpc.x = 1; elseif a, mpc.x = 2; else mpc.x = 3; end", [[2]]),
        ("if m > 1\n mpc.x = 1\n else mpc.x = 3\n end", [[3]]),
        ("mpc.x = 1; if 0\n for k = 1:2\n if 1, run(k), else, mpc.x = 5, end\n end\n mpc.x = 4\n end", [[1]]),
        ("mpc.x = 1; return\n mpc.x = 2", [[1]]),
        ("mpc.x = 1;\n%{\n%{\n%}\nmpc.x = 2\n%}", [[1]]),
        ("[~, T, R, X, B, A, RB, RC, TAP, SHIFT, ON, PF] = idx_brch; mpc.x = [X PF]", [[4, 14]]),
        ("define_constants; mpc.x = [ANGMIN PMIN RAMP_10 BASE_KV NCOST]", [[12, 10, 18, 10, 4]]),
    ],
)
def test_statements(code, value):
    assert result(code) == value


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("system('ls')", "line 2: .* only assignments and if"),
        ("a = eval('1')", "eval is neither set above nor plain arithmetic"),
        ("for k = 1:3\n a = k\n end", "only assignments and if"),
        ("a = m * m'", "between matrices"),
        ("a = sqrt(-1)", "not a real number"),
        ("m(3, 1) = 1", "subscript 3 is not one of 1 to 2"),
        ("m(:, 1) = []", "differ in size"),
        ("m(:, 1:2) = [1 2 3 4]", "differ in size"),
        ("if a\n a = 1", "has no end"),
        ("a = [1 2", "closing bracket"),
        ("a = " + "(" * 5000 + "1" + ")" * 5000, "nested more than 40"),
        ("a = " + "-" * 5000 + "1", "nested more than 40"),
        ("a = zeros(1e6, 1e6)", "far more numbers"),
        ("a = 1:1e300", "far more numbers"),
        ("a = (1:1e5)' + (1:1e5)", "far more numbers"),
        ("k = ones(1, 1e5); a = m(k, k)", "far more numbers"),
        ("m = [m m];" * 100, "far more numbers"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_refused(code, message):
    with np.errstate(all="ignore"), pytest.raises(ValueError, match=message):
        result(code)


def test_random_arithmetic_agrees_with_python():
    draw = random.Random(1)
    operators = {
        ast.Add: operator.add,
        ast.Sub: operator.sub,
        ast.Mult: operator.mul,
        ast.Div: operator.truediv,
    }

    def text(depth):
        if not depth:
            return f"{draw.uniform(1, 9):.3f}"
        parts = text(depth - 1), draw.choice("+-*/"), text(draw.randrange(depth))
        return draw.choice(["{}{}{}", "({} {} {})", "-{} {} {}"]).format(*parts)

    def value(node):
        if isinstance(node, ast.BinOp):
            return operators[type(node.op)](value(node.left), value(node.right))
        return -value(node.operand) if isinstance(node, ast.UnaryOp) else node.value

    for expression in (text(4) for _ in range(200)):
        assert result(f"mpc.x = {expression}") == [[value(ast.parse(expression, mode="eval").body)]]


def test_random_text_gives_a_value_or_a_fault_at_its_line():
    draw, faults = random.Random(2), []
    words = [*"ma1::,;()[]{}'+-*/^=~&<. \n", "(m)", "m(", "end", "[]", "'t'", "Inf", "NaN", "1e99", "0"]
    words += ["find(", "zeros(", "struct(", "size(", "if ", "else ", "m(1,", "m>2", "a)", "%", "..."]
    for _ in range(4000):
        code = draw.choice(["a = ", "mpc.x = ", "m(", "m(:) = ", "if ", ""]) + "".join(
            draw.choices(words, k=draw.randint(1, 7))
        )
        with np.errstate(all="ignore"):
            try:
                read_script(SETUP + code, ["x"])
            except ValueError as error:
                faults.append(str(error))
    assert 0 < len(faults) < 4000
    assert [fault for fault in faults if not fault.startswith("line ")] == []


FEEDER = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.mark.parametrize(
    "changes",
    [
        {"code": "mpc.baseMVA = 200/2;"},
        {"code": "tweak = 0;\nif tweak\n  mpc.gen(1, 9) = 60;\nend\n"},
        {"gen": [gen(10, "2*100"), gen(20, 200)]},
        {"code": FEEDER, "bus": [bus(10, 3), bus(20, load=100_000)], "branch": [branch(10, 20, x=52.9)]},
        {"code": "mpc.case_name = sprintf('%d', 1);"},
    ],
)
def test_the_ways_of_stock_cases(tmp_path, changes):
    n = gtsp.read_matpower(write_case(tmp_path, **changes))
    assert n.generators.p_nom.tolist() == [200, 200]
    assert n.loads.p_set.tolist() == [100]
    assert n.lines.x.item() == pytest.approx(0.1 * 230**2 / 100)

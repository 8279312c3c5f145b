"""Small MATPOWER cases, written out as text."""


def bus(number, kind=1, load=0, shunt=0):
    return f"{number} {kind} {load} 0 {shunt} 0 1 1 0 230 1 1.1 0.9"


def gen(at, pmax, pmin=0, status=1):
    return f"{at} 0 0 0 0 1 100 {status} {pmax} {pmin}"


def branch(start, end, x=0.1, rate=0, tap=0, shift=0, status=1, angles="0 0"):
    return f"{start} {end} 0 {x} 0 {rate} 0 0 {tap} {shift} {status} {angles}"


def write_case(folder, code="", **changes):
    """Bus 10 sells at 10 and bus 20, with a load of 100, at 40."""
    tables = {
        "bus": [bus(10, 3), bus(20, load=100)],
        "gen": [gen(10, 200), gen(20, 200)],
        "branch": [branch(10, 20)],
        "gencost": ["2 0 0 2 10 0", "2 0 0 2 40 0"],
    } | changes
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n" for name, rows in tables.items())
    (folder / "case.m").write_text(
        f"function mpc = case\nmpc.version = '2';\nmpc.baseMVA = 100;\n{text}{code}"
    )
    return folder / "case.m"

"""Small PSS/E cases, written out as text."""

SECTIONS_33 = ["bus", "load", "shunt", "machine", "line", "transformer", "area", "dc", "vsc", "correction"]
SECTIONS_33 += [
    "multi_dc",
    "sections",
    "zone",
    "transfer",
    "owner",
    "facts",
    "switched_shunt",
    "gne",
    "motor",
]
SECTIONS_35 = ["system", *SECTIONS_33[:5], "switch", *SECTIONS_33[5:], "substation"]
BUSES = ["1,'NORTH       ',230,3,1,1", "2,'SOUTH, WEST',230,1,2,5", "3,'TOWN',115,1,2,5"]
THREE_WINDING = "1,2,3,'W',1,1,1,0,0,2,'',{}\n0,0.3,100,0,0.5,100,0,0.4,100\n1,0,0,70,75\n1,0,0,80\n1,0,0,90"


def line(start, end, circuit=1, x=0.1, ratings=(0, 0, 0), status=1, revision=33):
    rates = ",".join(map(str, ratings if revision == 33 else ["''", *ratings, *[0] * (12 - len(ratings))]))
    return f"{start},{end},'{circuit}',0,{x},0,{rates},0,0,0,0,{status}"


def machine(bus, identifier=1, mw=200, revision=33):
    return f"{bus},'{identifier}',0,0,0,0,1,0,{'0,' * (revision == 35)}100,0,1,0,0,1,1,100,{mw},0"


def write_raw(folder, revision=33, **changes):
    """Bus 1 has a machine and bus 2 a load of 100 MW. No section has a comment to name it."""
    sections = {
        "bus": BUSES,
        "load": ["2,'1 ',1,1,1,100,0"],
        "machine": [machine(1, revision=revision)],
        "line": [line(1, 2, revision=revision)],
    } | changes
    order = SECTIONS_33 if revision == 33 else SECTIONS_35
    body = [record for name in order for record in [*sections.get(name, ()), "0"]]
    (folder / "case.raw").write_text("\n".join([f"0, 100.0, {revision}, 0, 0, 60", "title", "", *body, "Q"]))
    return folder / "case.raw"

"""An inventory, however it was saved, gives the clean table's result or names what is wrong."""

import pytest
import xlsxwriter

from pipeline.errors import InputError
from pipeline.network.inventory import Inventory, Port
from producers.readers.tables.inventory import read_inventory

CLEAN = """address,device,port,site
10.0.0.1,leaf1,49,Zürich
2001:db8::1,leaf1,49,Zürich
10.0.0.2,spine2,Ethernet1/3,New York
"""
EXPECTED = Inventory(
    {
        "10.0.0.1": Port("leaf1", "49"),
        "2001:db8::1": Port("leaf1", "49"),
        "10.0.0.2": Port("spine2", "Ethernet1/3"),
    },
    {"leaf1": {"site": "Zürich"}, "spine2": {"site": "New York"}},
)
SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": CLEAN.encode("cp1252"),
    "padded": CLEAN.replace(",", " , ").strip(),
    "lined up": CLEAN.replace(",", "   "),
    "markdown": CLEAN.replace(",", " | ").replace("site\n", "site\n--- | --- | --- | ---\n"),
    "title": f"Devices, by address\n\n{CLEAN},,,\n# spare\n",
    "joined": CLEAN + CLEAN,
    "headings": CLEAN.replace("address,device,port,site", "IP Address,Hostname,Interface,Site"),
    "prefixes": CLEAN.replace("0.1,", "0.1/31,").replace("::1", "::1/127"),
    "mask": CLEAN.replace("10.0.0.1", "10.0.0.1 255.255.255.252"),
    "spellings": CLEAN.replace("db8::1", "0DB8:0:0::0001").replace("10.0.0.2", "::ffff:10.0.0.2"),
    "label once": CLEAN.replace("Zürich", "", 1),
    "no address": f"{CLEAN},leaf1,50\ndhcp,leaf1,51,-\n",
    "two columns": "device,port,ipv4,ipv6,site\nleaf1,49,10.0.0.1,2001:db8::1,Zürich\n"
    "spine2,Ethernet1/3,10.0.0.2,N/A,New York\n",
    "two in a cell": 'address,device,port,site\n"10.0.0.1, 2001:db8::1",leaf1,49,Zürich\n'
    "10.0.0.2,spine2,Ethernet1/3,New York\n",
}


def read(write, content):
    return read_inventory(str(write(content, "inventory.csv")))


@pytest.mark.parametrize("form", SAVED)
def test_as_people_save_it(write, form):
    assert read(write, SAVED[form]) == EXPECTED


def test_a_workbook(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "inventory.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "kept by the network team")
        sheet = book.add_worksheet("Addresses")
        for row, line in enumerate(CLEAN.splitlines(), 2):
            sheet.write_row(row, 1, [int(c) if c.isdigit() else c for c in line.split(",")])
    assert read_inventory(str(path)) == EXPECTED


def test_a_workbook_that_cannot_be_unpacked(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "inventory.xlsx") as book:
        book.add_worksheet()
    before, name, after = path.read_bytes().partition(b"xl/styles.xml")
    path.write_bytes(before + name + b"\xff" + after[1:])
    with pytest.raises(InputError, match="damaged workbook"):
        read_inventory(str(path))


def test_netbox_s_export_of_addresses(write, caplog):
    export = """IP Address,VRF,Status,Role,Tenant,Assigned,Parent,Interface,Description,ID
10.0.0.1/31,,Active,,Core,True,leaf1,eth49,to spine2,7
10.0.0.9/31,,Reserved,,,False,,,,8
"""
    expected = Inventory({"10.0.0.1": Port("leaf1", "eth49")}, {"leaf1": {"tenant": "Core"}})
    assert read(write, export) == expected
    assert "rows with no device are left out: 1, the first on line 3" in caplog.text


def test_a_management_address_is_not_the_port_s(write):
    ports = read(write, "device,mgmt ip,port,ip\na,10.9.0.1,eth1,10.0.0.1\n").ports
    assert ports == {"10.9.0.1": Port("a", None), "10.0.0.1": Port("a", "eth1")}


def test_what_the_rows_disagree_on_stays_unknown(write, caplog):
    rows = "10.0.0.1,leaf1,50,Bern\nfe80::1%eth0,leaf1\nfe80::1,spine2\n"
    inventory = read(write, CLEAN + rows)
    assert inventory.ports == EXPECTED.ports | {"10.0.0.1": Port("leaf1", None)}
    assert inventory.labels == {"spine2": {"site": "New York"}}
    assert "'Zürich' on line 2 and 'Bern' on line 5" in caplog.text
    assert "such as fe80::1 on line 7" in caplog.text


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (
            f"{CLEAN}\n2001:DB8:0::1/64,leaf2,1\n",
            "line 6: 2001:db8::1 is given to 'leaf2', but line 3 gives it to 'leaf1'",
        ),
        (f"{CLEAN}10.0.0.300,leaf2\n", "line 5: '10.0.0.300' is not an IP address"),
        (f"{CLEAN}10.0.0.3,leaf2,1,Portland, Maine\n", "line 5: the row has more cells"),
        ("address device port site\n10.0.0.1 leaf1 Bern\n", "line 2: spaces divide the row"),
        ("address,device,Device\n10.0.0.1,a,b\n", "two columns are called 'device'"),
        ("10.0.0.1,leaf1,49\n", "no header row names both"),
        ("", "no header row names both"),
        ("address,device,port\n", "no row has both"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
    ],
)
def test_an_unusable_table_is_refused(write, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(write, content)

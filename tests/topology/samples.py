"""One small network, as each tool would write it: two cables to a spine, and one beyond."""

import json

CABLES = [
    ("leaf1", "eth49", "spine", "eth1"),
    ("leaf1", "eth50", "spine", "eth2"),
    ("spine", "eth3", "leaf2", "eth49"),
]

CONTAINERLAB = """\
name: fabric
topology:
  defaults: &linux {kind: linux}
  nodes:
    leaf1:
      <<: *linux
    leaf2:
    spine:
    grafana:
  links:
    - endpoints: ["leaf1:eth49", "spine:eth1"]  # the first uplink
    - endpoints:
        - leaf1:eth50
        - spine:eth2
    - type: veth
      endpoints:
        - {node: spine, interface: eth3}
        - node: leaf2
          interface: eth49
    - endpoints: ["leaf1:eth9", "host:leaf1-eth9"]
    - endpoints: ["mgmt-net:leaf2-eth8", "leaf2:eth8"]
    - endpoints: ["leaf2:eth9", "host:leaf2-eth9"]
    - type: macvlan
      endpoint: {node: spine, interface: eth9}
      host-interface: enp0s3
"""

DOT = """\
/* The cabling plan */
graph "pod 1" {
  graph [hostidtype="hostname", version="1:0"];
  "leaf1" [function="leaf" label="Leaf\\n192.0.2.1"]
  "leaf1":"eth49" -- "spine":"eth1" [LLDP="match_type=ifname"];
  subgraph cluster_a { leaf1:eth50:n -- spine:eth2 }
  spine -- leaf2 [tailport=eth3, headport="eth49"]
  leaf1 -- leaf2 [style=invis]
}
"""

NETBOX_IMPORT = """\
side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name,status,length
leaf1,dcim.interface,eth49,spine,dcim.interface,eth1,connected,1.5
leaf1,dcim.interface,eth50,spine,dcim.interface,eth2,connected,2
spine,dcim.interface,eth3,leaf2,dcim.interface,eth49,connected,30
leaf1,dcim.consoleport,aux,leaf2,dcim.consoleserverport,1,connected,3
"""

NETBOX_EXPORT = """\
ID,Label,Termination A,Termination B,Status,Type,Device A,Device B,Site A,Site B,Comments
1,,eth49,eth1,Connected,CAT6,leaf1,spine,Oslo,Oslo,"two
lines"
2,"up, second",eth50,eth2,Connected,CAT6,leaf1,spine,Oslo,Oslo,
3,,eth3,eth49,Connected,,spine,leaf2,Oslo,Oslo,
4,,PSU1,Outlet 1,Connected,Power,leaf1,pdu,Oslo,Oslo,
5,,eth9,Termination Z,Connected,,leaf1,,Oslo,Oslo,
6,,eth7,eth7,Planned,,leaf1,leaf2,Oslo,Oslo,
"""

ROCKETFUEL = """\
Oslo,+Norway1 Val+d'Or,+Canada2 2
Val+d'Or,+Canada2 Oslo,+Norway1 2
Val+d'Or,+Canada2 Bern3 7.5
Bern3 Val+d'Or,+Canada2 7.5
"""


def heard_by(device):
    both_ways = CABLES + [(b, q, a, p) for a, p, b, q in CABLES]
    return [cable[1:] for cable in both_ways if cable[0] == device]


def lldpd(neighbours):
    """As `lldpctl -f json` shows Linux neighbours, whose port id is a MAC address."""
    entries = [
        {
            local: {
                "via": "LLDP",
                "chassis": {name: {"id": {"type": "local", "value": name}}},
                "port": {"id": {"type": "mac", "value": "02:00:00:00:00:01"}, "descr": port},
            }
        }
        for local, name, port in neighbours
    ]
    return json.dumps({"lldp": {"interface": entries[0] if len(entries) == 1 else entries}})


def lldpd_json0(neighbours):
    entries = [
        {
            "name": local,
            "chassis": [{"id": [{"type": "local", "value": "x"}], "name": [{"value": name}]}],
            "port": [{"id": [{"type": "ifname", "value": port}], "descr": [{"value": "uplink"}]}],
        }
        for local, name, port in neighbours
    ]
    return json.dumps({"lldp": [{"interface": entries}]})


def napalm(neighbours):
    return json.dumps({own: [{"hostname": name, "port": port}] for own, name, port in neighbours})


def napalm_detail(neighbours):
    ports = {
        own: [{"remote_system_name": name, "remote_port": "518", "remote_port_description": port}]
        for own, name, port in neighbours
    }
    return json.dumps({"lldp_neighbors_detail": ports})

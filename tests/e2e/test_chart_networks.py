"""The chart's network policies. Nothing here enforces one, so they are judged by reading them as Kubernetes defines."""

import ipaddress
import random

import pytest

from harness.chart import Release

pytestmark = pytest.mark.xdist_group("chart-networks")


def policies(scenario="minimal", values=None, **config):
    on = {"networkPolicy": {"enabled": True}, "config": config}
    return Release(scenario, on | (values or {})).all("NetworkPolicy")


def allows(policy, address, port, protocol="TCP"):
    """Whether the pod may connect to an address that is no pod of the release."""
    address = ipaddress.ip_address(address)

    def holds(block):
        holes = [ipaddress.ip_network(hole) for hole in block.get("except", [])]
        network = ipaddress.ip_network(block["cidr"])
        assert all(hole.subnet_of(network) and hole != network for hole in holes), "Kubernetes refuses this"
        return address in network and not any(address in hole for hole in holes)

    def matches(rule):
        ports = [(one["port"], one.get("protocol", "TCP")) for one in rule.get("ports", [])]
        reaches = not rule.get("to") or any(holds(peer["ipBlock"]) for peer in rule["to"] if "ipBlock" in peer)
        return reaches and (not ports or (port, protocol) in ports)

    return any([matches(rule) for rule in policy["spec"]["egress"]])


def roles_that_reach(found, *destination):
    return {role for role, policy in found.items() if allows(policy, *destination)}


def test_only_the_dispatcher_may_call_endpoints_and_none_in_a_denied_network():
    found = policies("production", {"config": {}})
    for address in ["11.0.0.1", "2600:1f18:ab::1", "10.20.0.1", "10.30.0.7"]:
        assert roles_that_reach(found, address, 443) == {"dispatcher"}, address
    for address in ["10.0.0.1", "10.30.0.8", "10.20.8.1", "2600:1f18:aa::1", "fd00::1"]:
        assert roles_that_reach(found, address, 443) == set(), address


@pytest.mark.parametrize("seed", range(4))
def test_a_denied_network_wins_however_it_overlaps_an_allowed_one(seed):
    pick = random.Random(seed)

    def network(kind, first, shortest):
        """They all start alike, so that many lie within each other."""
        width = 32 if kind is ipaddress.IPv4Network else 128
        address = first << (width - 8) | pick.getrandbits(3) << (width - 11) | pick.getrandbits(2)
        return kind((address, pick.choice([shortest, 9, 10, 11, 12, width])), strict=False)

    def networks():
        families = [(ipaddress.IPv4Network, 10, 8), (ipaddress.IPv6Network, 0xFD, 8), (ipaddress.IPv6Network, 0x26, 8)]
        return [network(*family) for family in families for _ in range(4)]

    allowed, denied = networks(), networks()[::2]
    egress = {"allow_networks": [one.exploded for one in allowed], "deny_networks": ", ".join(map(str, denied))}
    policy = policies(egress=egress)["dispatcher"]
    for address in (end for one in allowed + denied for end in (one[0], one[-1])):
        is_open = address.exploded.startswith("26") or any(address in one for one in allowed)
        assert allows(policy, address, 443) == (is_open and not any(address in one for one in denied)), address


def test_a_whole_family_can_be_denied():
    policy = policies(egress={"deny_networks": ["::/0", "11.0.0.7"]})["dispatcher"]
    assert [allows(policy, address, 443) for address in ["2600::1", "11.0.0.7", "11.0.0.8"]] == [False, False, True]


def test_each_role_reaches_the_servers_that_its_settings_name():
    values = {"extraEnv": [{"name": "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "value": "http://[fd00::9]:55681/v1/traces"}]}
    found = policies(
        values=values,
        kafka={"brokers": "a:9093, b", "client": {"sasl.oauthbearer.token.endpoint.url": "https://issuer.test/token"}},
        ledger={"url": "postgres://user:12@34@first:6432,second:6433/hookline?sslmode=require"},
        egress={"proxy": "http://user:password@proxy:3128", "name_servers": ["10.0.0.2:1053", "[fd00::2]:1053"]},
    )
    with_settings = set(found) - {"test"}
    for port in [9092, 9093, 443, 55681]:
        assert roles_that_reach(found, "10.0.0.9", port) == with_settings, port
    for port in [6432, 6433]:
        assert roles_that_reach(found, "10.0.0.9", port) == {"api", "ledger", "setup"}
    assert roles_that_reach(found, "10.0.0.9", 3128) == {"dispatcher"}
    for port, protocol in [(53, "UDP"), (5353, "UDP"), (5353, "TCP")]:
        assert roles_that_reach(found, "10.0.0.9", port, protocol) == set(found)
    for server in ["10.0.0.2", "fd00::2"]:
        assert roles_that_reach(found, server, 1053, "UDP") == {"dispatcher"}
    assert roles_that_reach(found, "10.0.0.9", 1053, "UDP") == roles_that_reach(found, "10.0.0.9", 22) == set()


def test_egress_replaces_the_rules_for_servers_and_extra_egress_adds_to_them():
    rule = {"to": [{"ipBlock": {"cidr": "10.1.0.0/16"}}], "ports": [{"port": 3307}]}
    for key, keeps_the_usual in [("egress", False), ("extraEgress", True)]:
        policy = policies(values={"networkPolicy": {"enabled": True, key: [rule]}})["api"]
        assert allows(policy, "10.1.0.1", 3307) and allows(policy, "10.0.0.9", 53, "UDP")
        assert allows(policy, "10.0.0.9", 9092) == keeps_the_usual

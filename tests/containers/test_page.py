"""The live page as a Compose service, through its published port."""

import json
import re
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests.containers.stack import Stack, docker, eventually

pytestmark = pytest.mark.containers


@pytest.fixture(scope="module")
def stack(environment):
    with Stack(environment, "page") as stack:
        stack.compose("up", "--build", "--detach")
        yield stack


@pytest.fixture(scope="module")
def address(stack):
    """As the service prints it."""
    container = stack.container("page")
    return eventually(lambda: re.match(r"http://\S+", docker("logs", container)), "address")[0]


def fetch(url, command=None, **headers):
    """The status and the body."""
    data = command and json.dumps(command).encode()
    request = Request(url, data, {"Content-Type": "application/json", **headers})
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=30) as answer:
            return answer.status, answer.read()
    except HTTPError as error:
        return error.code, error.read()


def test_it_is_published_on_loopback_alone_and_holds_only_the_operators_key(stack, address):
    container, port = stack.container("page"), stack.environment["NFEMU_WEB_PORT"]
    published = stack.inspect(container)["NetworkSettings"]["Ports"]
    assert published == {f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": port}]}
    assert address.startswith(f"http://127.0.0.1:{port}/")
    eventually(lambda: stack.health(container) == "healthy", "health")
    assert docker("exec", container, "id", "-u") != "0"
    assert docker("exec", container, "sh", "-c", "ls /keys/*/*") == "/keys/operator/operator.key"


def test_it_needs_its_token_and_its_own_host_and_origin(address):
    root = re.match(r"http://[^/]+", address)[0]
    assert fetch(address)[0] == 200
    assert fetch(address, Host=root.replace("http://127.0.0.1", "localhost"))[0] == 200
    assert fetch(f"{root}/")[0] == 403
    assert fetch(address, Host="other.example")[0] == 403
    assert fetch(f"{address}command", {"command": "pause"}, Origin="http://other.example")[0] == 403


def test_it_shows_and_steers_the_stacks_network(stack, address):
    def shown():
        network = json.loads(fetch(f"{address}state")[1])["network"]
        return network and network["chosen"] and network["chosen"]["result"]

    assert eventually(shown, "result on the page")["ue"] == "ue1"
    origin = re.match(r"http://[^/]+", address)[0]
    move = {"command": "move", "ue": "ue1", "x_m": 4.0, "y_m": 3.0, "azimuth_deg": 45.0}
    assert fetch(f"{address}command", move, Origin=origin)[0] == 200
    assert stack.more_records(3)[-1]["truth"]["range_m"] == 5
    assert not stack.status()["paused"]

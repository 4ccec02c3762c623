"""The plain stack under docker-compose 1.29."""

import shutil

import pytest

from tests.containers.stack import NODES, Stack, assert_local_numbers, docker

pytestmark = pytest.mark.containers


@pytest.fixture
def stack(environment):
    stack = Stack(environment | {"NFEMU_COMPOSE": "docker-compose"}, "v1")
    if not (shutil.which("docker-compose") and stack.is_compose_v1()):
        pytest.skip("docker-compose 1.29 is not installed")
    with stack:
        yield stack


def test_it_has_the_numbers_of_a_local_run(stack, environment):
    # Version 1 does not share version 2's build cache, so version 2 builds the image if it is here.
    builder = Stack(environment, "builder")
    if not builder.is_compose_v1():
        builder.compose("build", "ue")
        for service in ("keys", "page", *NODES):
            docker("tag", f"{builder.project}-ue", f"{stack.project}_{service}")
        docker("rmi", f"{builder.project}-ue")
    stack.compose("up", "--detach")
    stack.more_records(2)
    assert {record["ue"] for record in stack.records()} == {"ue1"}
    assert_local_numbers(stack.records())

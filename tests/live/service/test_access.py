import httpx
import pytest

from tocsin.live.limits import Refusal
from tocsin.live.service.access import Access

ROW = [0.1, 0.2, 0.3, 0.4]


@pytest.fixture(scope="module")
def stranger(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False, timeout=120) as client:
        yield client


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:9000", "127.0.0.1:1", "[::1]:8000"])
def test_loopback_answers_to_its_own_names(server, name, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert server.http.post(server.path(name), json=ROW, headers=headers).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "plant.example"},
        {"Host": "localhost.plant.example"},
        {"Host": "127.0.0.1.plant.example:8000"},
        {"Host": "localhost:80@plant.example"},
        {"Host": "plant.example", "Origin": "http://plant.example"},
        {"Origin": "http://plant.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_loopback_refuses_a_foreign_host_or_origin(server, name, headers):
    assert server.http.post(server.path(name), json=ROW, headers=headers).status_code == 403
    assert server.http.get("/streams", headers=headers).status_code == 403
    assert server.http.get(server.path(name)).status_code == 404


def test_the_token_guards_all_but_health_and_readiness(guarded, stranger):
    document = guarded.get("/openapi.json")
    routes = [(method, path) for path, methods in document["paths"].items() for method in methods]
    routes += [("get", path) for path in ("/", "/openapi.json", "/health/", "/nowhere")]
    found = {route: stranger.request(*route).status_code for route in routes}
    assert found == dict.fromkeys(routes, 401) | {("get", "/health"): 200, ("get", "/ready"): 200}
    assert document["security"] == [{"token": []}]
    assert document["paths"]["/health"]["get"]["security"] == []


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        (b"bearer open-sesame", 200),
        (b"Basic YW55Om9wZW4tc2VzYW1l", 200),  # any:open-sesame
        (b"Basic b3Blbi1zZXNhbWU6", 401),  # open-sesame:
        (b"Bearer open-sesam", 401),
        (b"Bearer open-sesame2", 401),
        (b"Bearer", 401),
        (b"open-sesame", 401),
        (b"Bearer \xff", 401),
        (b"Basic \xff=", 401),
    ],
)
def test_only_the_token_will_do(stranger, authorization, status):
    assert stranger.get("/models", headers={"Authorization": authorization}).status_code == status


def test_beyond_loopback_any_host_will_do_but_no_foreign_origin():
    access = Access(local=False, name="0.0.0.0", token=b"secret")
    headers = {"host": "plant.example", "authorization": "Bearer secret"}
    access.check("/streams", headers | {"origin": "https://plant.example"})
    with pytest.raises(Refusal, match="may not use"):
        access.check("/streams", headers | {"origin": "https://other.example"})
    assert "secret" not in repr(access)


def test_nothing_from_a_refused_caller_reaches_an_alert(start, plant, receiver):
    server = start(plant.pump, "--silence", "1s", "--notify", receiver.notify)
    server.judge("pump", plant.arrays(1))
    for name in ("pump", "other"):
        for header in ("Origin", "Host"):
            headers = {header: "call-this-number.example"}
            assert server.http.post(f"/streams/{name}", headers=headers).status_code == 403
    assert "refused" not in receiver.message("pump is silent")

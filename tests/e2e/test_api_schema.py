"""Holds the API against its OpenAPI file."""

import json
import subprocess
import sys

import schemathesis
import tomli_w

from harness.services import ROOT

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_generated_requests_find_no_fault_and_no_mismatch(start_embedded, receiver, tmp_path):
    hookline = start_embedded({"event_types": {"a": {"description": "Something happened."}}})
    client, endpoint = hookline.client(), receiver.endpoint(500)
    webhook = client.webhook(endpoint, filters=[{"path": "/a", "op": "EXISTS"}], timeout="5s")
    assert hookline.api.get("/openapi.json") == json.loads((ROOT / "docs/openapi.json").read_text())

    # The two calls that wait for a dispatcher are checked while there is one.
    schema = schemathesis.openapi.from_url(f"{hookline.api.url}/openapi.json")
    authorization = {"Authorization": f"Bearer {hookline.api.key}"}

    def send(path, id):
        case = schema[path]["POST"].Case(path_parameters={"id": id}, body={}, headers=authorization)
        response = case.call()
        assert response.status_code == 200
        schema[path]["POST"].validate_response(response)
        return response.json()

    delivery = send("/v1/webhooks/{id}/test", webhook["id"])
    send("/v1/webhooks/deliveries/{id}/redeliver", delivery["id"])

    # Generated URLs could lead anywhere, so from here on nothing runs that can send.
    hookline.stop()
    hookline.add("no-dispatcher", "api,router,ledger").await_ready()
    ids = {
        "^(GET|PUT|POST) /v1/webhooks/.id.(/usage|/rotateSecret|/replay)?$": webhook["id"],
        "^GET .*/deliveries/.id.$": delivery["id"],
        "^(GET|PUT|POST) /v1/clients/.id.": client.id,
        "^DELETE |/test$|/redeliver$": "unknown",
    }
    operations = [{"include-name-regex": name, "parameters": {"path.id": id}} for name, id in ids.items()]
    (tmp_path / "schemathesis.toml").write_text(tomli_w.dumps({"operations": operations}))
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{hookline.api.url}/openapi.json", "--checks", CHECKS]
    command += ["--header", f"Authorization: Bearer {hookline.api.key}", "--phases", "examples,coverage,fuzzing"]
    command += ["--seed", "1", "--max-examples", "10", "--generation-database", "none", "--max-redirects", "0"]
    command += ["--request-timeout", "20", "--suppress-health-check", "all", "--warnings", "off", "--no-color"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    print(ran.stdout[-8000:], ran.stderr[-2000:])
    assert ran.returncode == 0
    assert len(endpoint.requests) == 2
    assert any(entry["action"] == "webhook.updated" for entry in hookline.api.pages("/v1/audit:list", "entries"))

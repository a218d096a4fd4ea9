"""Calls the REST API."""

import http.client
import json
from dataclasses import dataclass

from .waiting import eventually


class ApiError(Exception):
    def __init__(self, http_status, body):
        super().__init__(f"{http_status} {body}")
        self.http_status, self.body = http_status, body
        self.status, self.message = body["status"], body["message"]


@dataclass
class Api:
    address: str
    key: str | None

    @property
    def url(self):
        return f"http://{self.address}"

    def with_key(self, key):
        return Api(self.address, key)

    def raw(self, method, path, body=None, headers=None):
        """Returns the status and the body. A body that is not bytes is sent as JSON."""
        body = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = ({"Authorization": f"Bearer {self.key}"} if self.key else {}) | (headers or {})
        connection = http.client.HTTPConnection(self.address, timeout=90)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def call(self, method, path, body=None, headers=None):
        status, answer = self.raw(method, path, body, headers)
        if status >= 300:
            raise ApiError(status, json.loads(answer))
        return json.loads(answer)

    def get(self, path):
        return self.call("GET", path)

    def post(self, path, body=None):
        return self.call("POST", path, body)

    def put(self, path, body):
        return self.call("PUT", path, body)

    def delete(self, path):
        return self.call("DELETE", path)

    def pages(self, path, field, body=None, size=500):
        """Every item of a list."""
        items, token = [], ""
        while True:
            page = self.post(path, (body or {}) | {"pagination": {"pageSize": size, "pageToken": token}})
            items += page[field]
            if not (token := page["nextPageToken"]):
                return items

    def deliveries(self, webhook, **conditions):
        return self.pages(
            "/v1/webhook/deliveries:list", "deliveries", {"webhookId": webhook["id"], "filter": conditions}
        )

    def await_deliveries(self, webhook, count, timeout=60, **conditions):
        """Waits until the log shows `count` deliveries that meet the conditions."""

        def enough():
            found = self.deliveries(webhook, **conditions)
            return found if len(found) >= count else None

        return eventually(
            enough, timeout, lambda: [(one["status"], one["error"]) for one in self.deliveries(webhook)][:20]
        )


@dataclass
class Client:
    deployment: object
    id: str

    def webhook(self, endpoint, **fields):
        """Creates one for every type, as the operator. `endpoint` is an Endpoint or a URL."""
        body = {"clientId": self.id, "endpointUrl": getattr(endpoint, "url", endpoint), "eventTypes": ["*"]}
        return self.deployment.api.post("/v1/webhooks", body | fields)

    def event(self, data=None, type="trip.created", **fields):
        return {"type": type, "accountId": self.id, "data": {} if data is None else data} | fields

    def publish(self, numbers, type="trip.created"):
        """Publishes an event with the data {"n": number} for each number."""
        self.deployment.publish(*(self.event({"n": number}, type) for number in numbers))

    def api(self):
        """The API, with a new key of this client's."""
        operator = self.deployment.api
        return operator.with_key(operator.post("/v1/keys", {"role": "CLIENT", "clientId": self.id})["key"])

"""A broker with an authorizer and a listener for each way of signing in, and the OIDC issuer that it trusts."""

import base64
import contextlib
import json
import os
import time

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from .certificates import authority
from .receiver import Answer, Receiver
from .services import Broker, free_ports

USER, PASSWORD = "hookline", "the-brokers-password"
PROTOCOLS = {"TLS": "SSL", "MTLS": "SSL", "PLAIN": "SASL_SSL", "SCRAM": "SASL_SSL", "OIDC": "SASL_SSL"}
LOGIN = "org.apache.kafka.common.security.{}LoginModule required {};"


def base64url(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Issuer:
    """Signs tokens that last `life` seconds."""

    def __init__(self, receiver, life):
        self.key, self.life = rsa.generate_private_key(65537, 2048), life
        self.endpoint = receiver.endpoint(self.answer)

    def key_set(self):
        modulus = base64url(self.key.public_key().public_numbers().n.to_bytes(256))
        return json.dumps(
            {"keys": [{"kty": "RSA", "kid": "1", "use": "sig", "alg": "RS256", "n": modulus, "e": "AQAB"}]}
        )

    def answer(self, request):
        if request.headers["authorization"] != "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode():
            return 401
        now = int(time.time())
        claims = {"iss": "issuer", "aud": "kafka", "sub": USER, "iat": now, "exp": now + self.life}
        signed = ".".join(base64url(json.dumps(part).encode()) for part in [{"alg": "RS256", "kid": "1"}, claims])
        signature = base64url(self.key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))
        return Answer(body=json.dumps({"access_token": f"{signed}.{signature}", "expires_in": self.life}).encode())


class SecuredBroker(contextlib.ExitStack):
    """Whoever signs in is USER, who may do only what ACLs allow. The plain listener, at `address`, and the one with
    TLS alone know nobody by name, and allow everything."""

    def __init__(self, directory):
        super().__init__()
        self.directory, self.authority = directory, authority("Broker CA")
        self.certificate, self.roots = self.authority.issue("127.0.0.1"), self.file("ca.pem", self.authority.pem)
        self.port = free_ports(2 + len(PROTOCOLS))
        self.address = f"127.0.0.1:{self.port}"
        self.listeners = {name: f"127.0.0.1:{port}" for port, name in enumerate(PROTOCOLS, self.port + 2)}

    def __enter__(self):
        self.issuer = Issuer(self.enter_context(contextlib.closing(Receiver(self.certificate.server()))), life=12)
        keys = "file:" + self.file("keys.json", self.issuer.key_set())
        java = f"{os.environ.get('KAFKA_JAVA_OPTIONS', '')} -Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}"
        scram = f"--add-scram SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        environment = {"KAFKA_JAVA_OPTIONS": java, "KAFKA_FORMAT_OPTIONS": scram}
        broker = Broker(self.directory / "broker", self.settings(keys), self.port, environment)
        self.callback(broker.stop)
        broker.start()
        return self

    def file(self, name, text):
        (self.directory / name).write_text(text)
        return str(self.directory / name)

    def settings(self, keys):
        listeners = {"PLAINTEXT": self.address, "CONTROLLER": f"127.0.0.1:{self.port + 1}"} | self.listeners
        oidc = "listener.name.oidc.oauthbearer."
        return {
            "listeners": ",".join(f"{name}://{address}" for name, address in listeners.items()),
            "listener.security.protocol.map": ",".join(
                f"{name}:{PROTOCOLS.get(name, 'PLAINTEXT')}" for name in listeners
            ),
            "num.network.threads": 1,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.file("broker.pem", self.certificate.key_pem + self.certificate.pem),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.roots,
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "listener.name.mtls.ssl.client.auth": "required",
            "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.plain.plain.sasl.jaas.config": LOGIN.format("plain.Plain", f'user_{USER}="{PASSWORD}"'),
            "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.scram.scram-sha-512.sasl.jaas.config": LOGIN.format("scram.Scram", ""),
            "listener.name.oidc.sasl.enabled.mechanisms": "OAUTHBEARER",
            oidc + "sasl.jaas.config": LOGIN.format("oauthbearer.OAuthBearer", ""),
            oidc + "sasl.server.callback.handler.class": (
                "org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallbackHandler"
            ),
            # With this, a connection ends when its token does, unless the client shows a newer one.
            oidc + "connections.max.reauth.ms": 3_600_000,
            "sasl.oauthbearer.jwks.endpoint.url": keys,
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.expected.issuer": "issuer",
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }

    def kafka_settings(self, listener, password=PASSWORD):
        """Hookline's `kafka` table for one listener."""
        own, user = self.authority.issue(USER), {"sasl.username": USER, "sasl.password": password}
        properties = {
            "TLS": {},
            "MTLS": {"ssl.certificate.pem": own.pem, "ssl.key.pem": own.key_pem},
            "PLAIN": {"sasl.mechanism": "PLAIN"} | user,
            "SCRAM": {"sasl.mechanism": "SCRAM-SHA-512"} | user,
            "OIDC": {
                "sasl.mechanism": "OAUTHBEARER",
                "sasl.oauthbearer.method": "oidc",
                "sasl.oauthbearer.token.endpoint.url": self.issuer.endpoint.url,
                "sasl.oauthbearer.client.id": USER,
                "sasl.oauthbearer.client.secret": password,
                "sasl.oauthbearer.scope": "kafka events",
                "sasl.oauthbearer.extensions": "logicalCluster=lkc-1,identityPoolId=pool-1",
                "https.ca.location": self.roots,
            },
        }[listener]
        common = {"security.protocol": PROTOCOLS[listener], "ssl.ca.location": self.roots}
        return {"brokers": self.listeners[listener], "client": common | properties}

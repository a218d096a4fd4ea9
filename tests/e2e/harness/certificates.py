"""Certificate authorities that last for one test run."""

import datetime
import ipaddress
import ssl
import tempfile
from dataclasses import dataclass

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import NameOID


@dataclass
class Certificate:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @property
    def pem(self):
        return self.certificate.public_bytes(Encoding.PEM).decode()

    @property
    def key_pem(self):
        return self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()

    def issue(self, *names, days=2):
        """For host names and addresses. With negative `days` it has expired."""
        return make(names[0], self, x509.SubjectAlternativeName([alternative_name(name) for name in names]), days)

    def server(self, *chain, clients_of=None):
        """A TLS context that serves it, and keeps the names that clients asked for in `asked`."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(self.key_pem + "".join(one.pem for one in (self, *chain)))
            file.flush()
            context.load_cert_chain(file.name)
        if clients_of:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(cadata=clients_of.pem)
        context.asked = []
        context.sni_callback = lambda _socket, name, _context: context.asked.append(name)
        return context


def authority(name, parent=None):
    return make(name, parent, x509.BasicConstraints(ca=True, path_length=None), days=2)


def alternative_name(name):
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


def make(name, issuer, extension, days):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    builder = x509.CertificateBuilder(
        issuer_name=issuer.certificate.subject if issuer else subject,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - datetime.timedelta(days=7),
        not_valid_after=now + datetime.timedelta(days=days),
    ).add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
    return Certificate(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)

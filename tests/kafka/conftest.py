import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from tools.broker import Broker, free_port

PASSWORD = "correct-horse"


@dataclass
class OwnBroker:
    """A broker that tests may stop. It has a SASL_SSL listener and a mutual-TLS one too.

    It takes unsigned OAuth tokens, whose users have only the rights that a test grants.
    """

    broker: Broker
    sasl_address: str
    tls_address: str
    certificate: Path
    key: Path


@pytest.fixture(scope="session")
def own(java, tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    key, certificate, both = folder / "key.pem", folder / "cert.pem", folder / "both.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = ["openssl", *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(openssl, check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    sasl, tls = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    security, listener = "org.apache.kafka.common.security", "listener.name.sasl_ssl"
    scram = f"{security}.scram.ScramLoginModule required;"
    plain = f'{security}.plain.PlainLoginModule required user_sak="{PASSWORD}" '
    plain += f'user_writer="{PASSWORD}";'
    oauth = f"{security}.oauthbearer.OAuthBearerLoginModule required "
    oauth += 'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(both),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificate),
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        f"{listener}.plain.sasl.jaas.config": plain,
        f"{listener}.scram-sha-256.sasl.jaas.config": scram,
        f"{listener}.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:sak;User:CN=test",
        f"{listener}.oauthbearer.sasl.jaas.config": oauth,
        f"{listener}.oauthbearer.connections.max.reauth.ms": "3600000",
        "auto.create.topics.enable": "false",
        "log.cleaner.backoff.ms": "200",
    }
    users = [f"--add-scram=SCRAM-SHA-{n}=[name=sak,password={PASSWORD}]" for n in (256, 512)]
    broker = Broker(folder, None, [f"SASL_SSL://{sasl}", f"SSL://{tls}"], settings, users)
    broker.start()
    yield OwnBroker(broker, sasl, tls, certificate, key)
    broker.stop()

"""Signs the JWTs of the mock providers, which share one throwaway key."""

import base64
import json
import time
from collections.abc import Mapping

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


_KEY = rsa.generate_private_key(65537, 2048)
_MODULUS = base64url(_KEY.public_key().public_numbers().n.to_bytes(256))
KEY_SET = {"keys": [{"kty": "RSA", "kid": "only", "n": _MODULUS, "e": "AQAB"}]}


def sign(issuer: str, claims: Mapping[str, object], seconds: int = 600) -> str:
    """Returns a JWT for the audience `doorward` that is valid for that long."""
    now = int(time.time())
    payload = {"iss": issuer, "aud": "doorward", "iat": now, "exp": now + seconds, **claims}
    signed = ".".join(base64url(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "only"}, payload))
    return f"{signed}.{base64url(_KEY.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"

"""Serves the mock OpenID provider. It has no sign-in page, since `Browser` calls `authorize` in its place."""

from collections.abc import Mapping
from urllib.parse import parse_qsl, urlencode, urlsplit

from .mocks import Handler, MockServer
from .tokens import KEY_SET, sign


class ProviderHandler(Handler):
    """Serves the keys at /keys, and the discovery document at any other path. It takes a code any number of times."""

    server: "MockProvider"

    def do_GET(self) -> None:
        issuer = self.server.issuer
        discovery = {
            "issuer": issuer,
            "authorization_endpoint": self.server.authorization_endpoint,
            "token_endpoint": f"{issuer}/token",
            "jwks_uri": f"{issuer}/keys",
            "response_types_supported": ["code"],
            "id_token_signing_alg_values_supported": ["RS256"],
        }
        self.answer(KEY_SET if self.path == "/keys" else discovery)

    def do_POST(self) -> None:
        code = dict(parse_qsl(self.body().decode()))["code"]
        if not code.isdigit():
            return self.answer({"error": "invalid_grant"}, 400)
        id_token = sign(self.server.issuer, self.server.sign_ins[int(code)])
        self.answer({"access_token": "unused", "token_type": "Bearer", "id_token": id_token})


class MockProvider(MockServer):
    """Its issuer is its own URL, unless another is given. doorward must then be told where each endpoint is."""

    def __init__(self, handler: type[ProviderHandler] = ProviderHandler, issuer: str | None = None) -> None:
        super().__init__(handler)
        self.issuer = issuer or self.url
        self.authorization_endpoint = f"{self.issuer}/authorize"
        # An authorization code is an index into these claims.
        self.sign_ins: list[dict[str, object]] = []

    def authorize(self, url: str, claims: Mapping[str, object]) -> str:
        """Grants the authorization request in `url` to the user with these claims, and returns the callback URL."""
        asked = dict(parse_qsl(urlsplit(url).query))
        usual = {"sub": str(claims["email"]).partition("@")[0], "email_verified": True, "nonce": asked["nonce"]}
        self.sign_ins.append({**usual, **claims})
        return f"{asked['redirect_uri']}?{urlencode({'code': len(self.sign_ins) - 1, 'state': asked['state']})}"

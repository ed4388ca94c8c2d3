"""Runs a SAML provider on pysaml2, which wants signed requests, and signs and encrypts its answers.

Usage: pysaml2_idp.py PORT FOLDER. The folder holds pysaml2.key, pysaml2.pem, and each service's NAME.sp.xml.
"""

import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT, SAMLError, saml, xmldsig
from saml2.config import IdPConfig
from saml2.metadata import entity_descriptor
from saml2.server import Server

PORT, FOLDER = int(sys.argv[1]), Path(sys.argv[2])
ORIGIN = f"http://127.0.0.1:{PORT}"
FORM = '<!doctype html><form method="post"><input name="username"><button>Sign in</button></form>'
AES_GCM = "http://www.w3.org/2009/xmlenc11#aes256-gcm"


def configuration():
    return IdPConfig().load(
        {
            "entityid": f"{ORIGIN}/metadata",
            "key_file": str(FOLDER / "pysaml2.key"),
            "cert_file": str(FOLDER / "pysaml2.pem"),
            "metadata": {"local": [str(file) for file in FOLDER.glob("*.sp.xml")]},
            "service": {
                "idp": {
                    "endpoints": {"single_sign_on_service": [(f"{ORIGIN}/sso", BINDING_HTTP_REDIRECT)]},
                    "want_authn_requests_signed": True,
                    "policy": {"default": {"name_form": saml.NAME_FORMAT_URI}},
                }
            },
        }
    )


def use_aes(server):
    """pysaml2 encrypts with Triple DES, and has no setting for that."""
    stock = server.sec.encrypt_assertion

    def encrypt(statement, key, template, node_xpath=None):
        template.encryption_method.algorithm = AES_GCM
        return stock(statement, key, template, "aes-256", node_xpath)

    server.sec.encrypt_assertion = encrypt


def answer(query, username):
    server = Server(config=configuration())
    request = server.parse_authn_request(
        query["SAMLRequest"], BINDING_HTTP_REDIRECT, query["RelayState"], query.get("SigAlg"), query.get("Signature")
    )
    reply = server.response_args(request.message, [BINDING_HTTP_POST])
    if "stock" not in reply["sp_entity_id"]:
        use_aes(server)
    response = server.create_authn_response(
        {"mail": [f"{username}@campus.example"], "givenName": ["Tést"], "sn": ["Librarian"]},
        name_id=saml.NameID(format=saml.NAMEID_FORMAT_PERSISTENT, text=username),
        authn={"class_ref": saml.AUTHN_PASSWORD},
        sign_response=True,
        sign_assertion=True,
        encrypt_assertion=True,
        sign_alg=xmldsig.SIG_RSA_SHA256,
        digest_alg=xmldsig.DIGEST_SHA256,
        **reply,
    )
    form = server.apply_binding(
        BINDING_HTTP_POST, str(response), reply["destination"], query["RelayState"], response=True
    )
    return form["data"]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/metadata":
            self.send(200, "application/samlmetadata+xml", str(entity_descriptor(configuration())))
        else:
            self.send(200, "text/html", FORM)

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        try:
            self.send(200, "text/html", answer(dict(parse_qsl(urlsplit(self.path).query)), form["username"]))
        except SAMLError as error:
            self.send(400, "text/html", f"<h1>{type(error).__name__}</h1>")

    def send(self, status, kind, text):
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.end_headers()
        self.wfile.write(text.encode())


with ThreadingHTTPServer(("127.0.0.1", PORT), Handler) as listener:
    print("listening", flush=True)
    listener.serve_forever()

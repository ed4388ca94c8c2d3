"""Compares doorward's verdict on a response with that of xmlsec1, which signed it."""

import base64
import re

import pytest
from responses import (
    EXCLUSIVE,
    INCLUSIVE,
    INCLUSIVE11,
    SIGNED_PARTS,
    USUAL,
    Style,
    element,
    replaced,
    with_key_beside,
)

ALTERED = "altered after signing"
UNDECRYPTABLE = "it cannot be decrypted"
each_signing = pytest.mark.parametrize("parts", SIGNED_PARTS, ids="+".join)


@each_signing
@pytest.mark.parametrize(
    "style",
    [
        *(Style(digest=digest) for digest in ("sha256", "sha384", "sha512")),
        *(Style(*pair) for pair in (("P-256", "sha256"), ("P-384", "sha384"), ("P-521", "sha512"))),
        *(Style(form=form) for form in (INCLUSIVE, INCLUSIVE11, f"{EXCLUSIVE}WithComments")),
        Style(prefixes="xs"),
        Style(prefixes="#default samlp xs undeclared"),
    ],
    ids=lambda style: f"{style.key}-{style.digest}-{style.form.rsplit('/')[-1]}-{style.prefixes}",
)
def test_algorithms(judges, style, parts):
    xml = judges.signed(parts, style)
    judges.both_accept(xml, style.key)
    judges.both_refuse(replaced(xml, ">staff<", ">admin<"), ALTERED, style.key)


@pytest.mark.parametrize(
    ("style", "is_covered"), [(USUAL, False), (Style(prefixes="xs"), True), (Style(form=INCLUSIVE), True)]
)
def test_a_prefix_from_an_ancestor_counts_only_where_it_is_signed(judges, style, is_covered):
    xml = replaced(judges.signed(style=style), 'XMLSchema"', 'other"')
    if is_covered:
        judges.both_refuse(xml, "does not verify")
    else:
        judges.both_accept(xml)


@pytest.mark.parametrize("form", [EXCLUSIVE, f"{EXCLUSIVE}WithComments", INCLUSIVE])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("Tést 試験 😀", "Tést 試験 😀"),
        ("a<![CDATA[<b> & ]]]]><![CDATA[>]]>c", "a<b> & ]]>c"),
        ("&#233;&#x1F600;&amp;&lt;&gt;&quot;&apos;&amp;amp;", "é😀&<>\"'&amp;"),
        ("a&#13;&#10;&#9;b", "a\r\n\tb"),
        ("a\r\nb\rc\x85d\u2028e", "a\nb\nc\x85d\u2028e"),
        ("admin@example.com<!-- cut -->.other.example", "admin@example.com.other.example"),
    ],
    ids=["non-ASCII", "CDATA", "references", "escaped line ends", "line ends", "comment"],
)
def test_values(judges, written, meant, form):
    xml = judges.signed(style=Style(form=form), value=written)
    judges.both_accept(xml, value=meant)
    # xmlsec1 writes values in its own way, so put back the spelling under test.
    respelt = replaced(xml, element(xml, "saml:NameID"), f"<saml:NameID>{written}</saml:NameID>")
    judges.both_accept(respelt, value=meant)


def test_a_comment_added_after_signing_cuts_no_value_short(judges):
    xml = judges.signed(value="admin@example.com.other.example")
    judges.both_accept(xml.replace(".com.", ".com<!---->."), value="admin@example.com.other.example")


def wrap_base64(xml):
    value = r"(?<=Value>)[\w+/=\n]{65,}(?=<)|(?<=Certificate>)[\w+/=\n]+(?=<)"
    wrapped = re.sub(value, lambda found: found[0].replace("\n", "&#13;\n  "), xml)
    assert wrapped != xml
    return wrapped


def test_wrapped_base64(judges):
    judges.both_accept(wrap_base64(judges.signed()))
    judges.accepts(judges.encrypted(("response",), "aes256-gcm", arrange=wrap_base64))
    judges.accepts(base64.encodebytes(judges.signed().encode()).decode().replace("\n", "\r\n"))


def test_a_certificate_in_the_message_is_not_trusted(judges):
    xml = judges.signed(style=Style(key="rsa-stranger"))
    assert "X509Certificate" in xml
    judges.both_refuse(xml, "none of the provider's certificates")


@pytest.mark.parametrize(
    "children",
    [
        "<x/>{info}{value}{key}",
        "{info}{value}{key}<x/>",
        "{value}{info}{key}",
        "{info}{key}{value}",
        "{info}{value}{key}{key}",
    ],
)
def test_a_signature_with_stray_or_misplaced_children(judges, children):
    xml = judges.signed()
    info, value, key = (element(xml, f"ds:{name}") for name in ("SignedInfo", "SignatureValue", "KeyInfo"))
    judges.both_refuse(replaced(xml, info + value + key, children.format(info=info, value=value, key=key)), "ignature")


def test_an_unsigned_response(judges):
    judges.both_refuse(judges.signed(()), "neither the response nor the assertion is signed")


@each_signing
@pytest.mark.parametrize("arrange", [str, with_key_beside], ids=["key inside", "key beside"])
@pytest.mark.parametrize("cipher", ["aes128-gcm", "aes192-gcm", "aes256-gcm", "aes128-cbc", "aes256-cbc"])
def test_encryption(judges, cipher, arrange, parts):
    xml = judges.encrypted(parts, cipher, arrange=arrange)
    assert judges.decrypts(xml)
    assert "engineer" not in xml
    if cipher.endswith("cbc") and "response" not in parts:
        judges.refuses(xml, "--allow-cbc")
        judges.accepts(xml, "--allow-cbc")
    else:
        judges.accepts(xml)


@pytest.mark.parametrize("cipher", ["aes256-gcm", "aes256-cbc"])
@pytest.mark.parametrize("which", [0, 1], ids=["key", "data"])
def test_damaged_ciphertext_gets_one_answer(judges, cipher, which):
    xml = judges.encrypted(("assertion",), cipher)
    value = re.findall(r"<xenc:CipherValue>([^<]+)", xml)[which]
    first, *rest = base64.b64decode(value)
    xml = replaced(xml, value, base64.b64encode(bytes([first ^ 0x80, *rest])).decode())
    assert not judges.decrypts(xml)
    judges.refuses(xml, UNDECRYPTABLE, "--allow-cbc")


def test_encryption_does_not_stand_in_for_a_signature(judges):
    judges.refuses(judges.encrypted((), "aes256-gcm"), "neither the response nor the assertion is signed")


def test_stricter_about_rsa_1_5(judges):
    xml = judges.encrypted(("response",), "aes256-gcm", "rsa-1_5")
    assert judges.decrypts(xml)
    judges.is_stricter(xml, "rsa-1_5")


def test_stricter_about_sha1(judges):
    xml = judges.signed(style=Style(digest="sha1"))
    judges.is_stricter(xml, "--allow-sha1")
    judges.accepts(xml, "--allow-sha1")


@pytest.mark.parametrize("doctype", ["<!DOCTYPE Response>", '<!DOCTYPE Response [<!ENTITY unused "text">]>'])
def test_stricter_about_a_doctype(judges, doctype):
    judges.is_stricter(doctype + judges.signed(), "DOCTYPE")


@pytest.mark.parametrize(
    "arrangement",
    [
        "{forged}{genuine}",
        "{genuine}{forged}",
        "<samlp:Extensions>{genuine}</samlp:Extensions>{forged}",
        "<samlp:Extensions>{genuine}</samlp:Extensions>",
        "{forged_open}<saml:Advice>{genuine}</saml:Advice></saml:Assertion>",
        "{forged_open}{signature}</saml:Assertion><samlp:Extensions>{stripped}</samlp:Extensions>",
    ],
)
def test_stricter_about_a_wrapped_assertion(judges, arrangement):
    xml = judges.signed()
    genuine, signature = element(xml, "saml:Assertion"), element(xml, "ds:Signature")
    stripped = replaced(genuine, signature, "")
    forged = stripped.replace("engineer", "admin").replace("_assertion", "_forged")
    pieces = {"genuine": genuine, "signature": signature, "stripped": stripped, "forged": forged}
    wrapped = arrangement.format(**pieces, forged_open=forged.removesuffix("</saml:Assertion>"))
    judges.is_stricter(replaced(xml, genuine, wrapped), "exactly one assertion")


def test_stricter_about_a_signature_that_is_not_in_what_it_signs(judges):
    xml = judges.signed()
    signature = element(xml, "ds:Signature")
    moved = replaced(replaced(xml, signature, ""), "<samlp:Status>", f"{signature}<samlp:Status>")
    judges.is_stricter(moved, "not the ID of the element that holds it")

"""Writes SAML responses, and the blank signatures and encryptions that xmlsec1 fills in."""

from dataclasses import dataclass

DSIG = "http://www.w3.org/2000/09/xmldsig#"
MORE = "http://www.w3.org/2001/04/xmldsig-more#"
XENC = "http://www.w3.org/2001/04/xmlenc#"
XENC11 = "http://www.w3.org/2009/xmlenc11#"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
INCLUSIVE11 = "http://www.w3.org/2006/12/xml-c14n11"
DIGESTS = {"sha1": f"{DSIG}sha1", "sha256": f"{XENC}sha256", "sha384": f"{MORE}sha384", "sha512": f"{XENC}sha512"}
ISSUER = "https://idp.example/metadata"
NOW = "2030-01-01T00:00:00Z"
SIGNED_PARTS = [("response",), ("assertion",), ("response", "assertion")]


@dataclass(frozen=True)
class Style:
    """Describes how a signature is made."""

    key: str = "rsa"
    digest: str = "sha256"
    form: str = EXCLUSIVE
    prefixes: str = ""
    has_certificate: bool = True

    def blank(self, part):
        family = "rsa" if self.key.startswith("rsa") else "ecdsa"
        method = f"{DSIG if self.digest == 'sha1' else MORE}{family}-{self.digest}"
        listed = self.prefixes and f'<ec:InclusiveNamespaces xmlns:ec="{EXCLUSIVE}" PrefixList="{self.prefixes}"/>'
        key_info = "<ds:KeyInfo><ds:X509Data/></ds:KeyInfo>" if self.has_certificate else ""
        return f"""<ds:Signature xmlns:ds="{DSIG}"><ds:SignedInfo>
<ds:CanonicalizationMethod Algorithm="{self.form}">{listed}</ds:CanonicalizationMethod>
<ds:SignatureMethod Algorithm="{method}"/>
<ds:Reference URI="#_{part}"><ds:Transforms><ds:Transform Algorithm="{DSIG}enveloped-signature"/>
<ds:Transform Algorithm="{self.form}">{listed}</ds:Transform></ds:Transforms>
<ds:DigestMethod Algorithm="{DIGESTS[self.digest]}"/><ds:DigestValue/></ds:Reference>
</ds:SignedInfo><ds:SignatureValue/>{key_info}</ds:Signature>"""


USUAL = Style()


def facts(value="engineer"):
    """Returns what `inspect` makes of a response."""
    return {"issuer": ISSUER, "name_id": value, "attributes": {"role": [value], "groups": ["staff", "on-call"]}}


def response(parts, style, value="engineer"):
    """The root declares `xs`, which only an attribute's value uses: exclusive canonicalisation drops it."""
    outer, inner = (style.blank(part) if part in parts else "" for part in ("response", "assertion"))
    return f"""<samlp:Response xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"
 xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" xmlns:xs="http://www.w3.org/2001/XMLSchema"
 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" ID="_response" Version="2.0" IssueInstant="{NOW}">
<saml:Issuer>{ISSUER}</saml:Issuer>{outer}
<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>
<saml:Assertion Version="2.0" ID="_assertion" IssueInstant="{NOW}">
  <saml:Issuer>{ISSUER}</saml:Issuer>{inner}
  <saml:Subject>
    <saml:NameID>{value}</saml:NameID>
    <saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
      <saml:SubjectConfirmationData Recipient="https://sp.example/acs" NotOnOrAfter="2030-01-01T00:05:00Z"/>
    </saml:SubjectConfirmation>
  </saml:Subject>
  <saml:AttributeStatement>
    <saml:Attribute Name="role" FriendlyName="r&#xF4;le&#9;&#10;&quot;&lt;&gt;'">
      <saml:AttributeValue xsi:type="xs:string">{value}</saml:AttributeValue>
    </saml:Attribute>
    <saml:Attribute Name="groups"><saml:AttributeValue>staff</saml:AttributeValue></saml:Attribute>
    <saml:Attribute Name="groups"><saml:AttributeValue>on-call</saml:AttributeValue></saml:Attribute>
  </saml:AttributeStatement>
</saml:Assertion>
</samlp:Response>"""


def blank_encryption(cipher, transport):
    return f"""<xenc:EncryptedData xmlns:xenc="{XENC}" Type="{XENC}Element">
<xenc:EncryptionMethod Algorithm="{XENC11 if cipher.endswith("gcm") else XENC}{cipher}"/>
<ds:KeyInfo xmlns:ds="{DSIG}"><xenc:EncryptedKey><xenc:EncryptionMethod Algorithm="{XENC}{transport}"/>
<xenc:CipherData><xenc:CipherValue/></xenc:CipherData></xenc:EncryptedKey></ds:KeyInfo>
<xenc:CipherData><xenc:CipherValue/></xenc:CipherData></xenc:EncryptedData>"""


def element(xml, name):
    """Returns the text of the first element of that name."""
    start = min(at for at in (xml.find(f"<{name} "), xml.find(f"<{name}>")) if at >= 0)
    return xml[start : xml.index(f"</{name}>", start) + len(f"</{name}>")]


def replaced(xml, old, new):
    assert old in xml
    return xml.replace(old, new, 1)


def with_key_beside(xml):
    """Puts the encrypted key beside the data, as Okta does."""
    key = element(xml, "xenc:EncryptedKey")
    xml = replaced(xml, key, f'<ds:RetrievalMethod Type="{XENC}EncryptedKey" URI="#_key"/>')
    key = replaced(key, "<xenc:EncryptedKey", f'<xenc:EncryptedKey xmlns:xenc="{XENC}" Id="_key"')
    return replaced(xml, "</saml:EncryptedAssertion>", f"{key}</saml:EncryptedAssertion>")

"""Makes small seeded changes to a signed response. doorward must accept none that xmlsec1 refuses."""

import os
import random
import re

import pytest
from responses import EXCLUSIVE, INCLUSIVE, SIGNED_PARTS, Style, facts

ROUNDS = int(os.environ.get("ALTERATIONS", "30"))
INSERTS = ["x", " ", "\n", "\r", "=", "é", "&#13;", "&#32;", "<!---->", "<?x?>", "<![CDATA[]]>", "<x/>"]
ATTRIBUTES = [' x="1"', ' xmlns="urn:x"', ' xmlns=""', ' xmlns:x="urn:x"', ' xml:lang="en"', ' xsi:ID="_assertion"']


def alter(xml, chance):
    def somewhere(pattern):
        return chance.choice([found.start() for found in re.finditer(pattern, xml)])

    at, new, length = chance.choice(
        [
            (somewhere("."), "", 1),
            (somewhere("."), chance.choice("Aa0/"), 1),
            (somewhere("."), chance.choice(INSERTS), 0),
            (somewhere("<"), chance.choice(INSERTS), 0),
            (somewhere("/?>"), chance.choice(ATTRIBUTES), 0),
        ]
    )
    return xml[:at] + new + xml[at + length :], f"{xml[max(at - 40, 0) : at]}[{new!r} for {length}]{xml[at : at + 20]}"


STRICTER = [
    # These concern the envelope, where no signature covers it. xmlsec1 knows no SAML.
    "not a SAML 2.0 Response",
    "the Response has no (Status|Version)",
    "the Status has no StatusCode",
    "the StatusCode has no Value",
    "the provider's status is",
    "the response's issuer is",
    "the Issuer has an element where only text belongs",
    # XML libraries disagree on what these mean.
    "Undeclared namespace prefix",
    "duplicate ID",
    "a comment or a foreign attribute",
    "SignatureValue",
]


def may_be_stricter(xml, complaint):
    has_split_value = re.search("<ds:SignatureValue>[^<]*<[^/]", xml)
    return has_split_value or any(re.search(cause, complaint) for cause in STRICTER)


@pytest.mark.parametrize("parts", SIGNED_PARTS, ids="+".join)
@pytest.mark.parametrize("form", [EXCLUSIVE, INCLUSIVE], ids=["exclusive", "inclusive"])
def test_seeded_alterations(judges, parts, form):
    # A certificate's length may vary, which would move every alteration.
    original = judges.signed(parts, Style(form=form, has_certificate=False))
    chance, outcomes, faults = random.Random(f"{parts}{form}"), set(), []
    for _ in range(ROUNDS):
        xml, change = alter(original, chance)
        verdict, is_valid = judges.inspect(xml), judges.verifies(xml, "rsa")
        outcomes.add(is_valid)
        if verdict.facts and not (is_valid and verdict.facts == facts()):
            faults.append(f"accepted {change!r}")
        elif is_valid and not verdict.facts and not may_be_stricter(xml, verdict.complaint):
            faults.append(f"refused {change!r}: {verdict.complaint}")
    assert not faults, "\n".join(faults)
    assert outcomes == {True, False}

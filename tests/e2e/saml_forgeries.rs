//! Responses that must start no session, each beside one that does.

use crate::harness::saml::*;
use crate::harness::{WIKI, World};

type Answer<'a> = Box<dyn Fn(Option<&str>) -> String + 'a>;

fn case<'a>(
    cause: &'static str,
    answer: impl Fn(Option<&str>) -> String + 'a,
) -> (&'static str, Answer<'a>) {
    (cause, Box::new(answer))
}

async fn assert_refused(world: &World, cases: Vec<(&str, Answer<'_>)>) {
    for (cause, answer) in cases {
        let page = world.browser("").saml_sign_in(answer).await;
        assert!(
            page.status == 403 && !page.text.contains(cause),
            "{cause}: {page:?}"
        );
        let line = world.doorward.logged(&page.reference()).await;
        assert!(line.contains(cause), "expected {cause:?} in {line}");
    }
    assert!(world.list("sessions").await.is_empty());
    world.app.assert_untouched();
    world.browser("").saml_sign_in(proper).await.assert_app();
}

fn forged(request: Option<&str>) -> String {
    assertion(request).replace(">engineer<", ">intruder<")
}

#[tokio::test]
async fn only_one_assertion_under_its_own_signature_counts() {
    let (_idp, world) = Idp::with_world("").await;
    let wrapped = |inner: String| format!("<samlp:Extensions>{inner}</samlp:Extensions>");
    let cases = vec![
        case("neither the response nor the assertion is signed", |id| {
            response(id, &assertion(id))
        }),
        case("neither the response nor the assertion is signed", |id| {
            response(id, &encrypt(&assertion(id), Sealing::Gcm, 2))
        }),
        case("altered after signing", |id| {
            proper(id).replace(">engineer<", ">intruder<")
        }),
        case("altered after signing", |id| {
            sign(&proper(id)).replace("Destination=\"https", "Destination=\"http")
        }),
        case("none of the provider's certificates", |id| {
            response(id, &sign_with(&assertion(id), 1, |info| info))
        }),
        case("none of the provider's certificates", |id| {
            sign(&response(id, &sign_with(&assertion(id), 1, |info| info)))
        }),
        case("exactly one assertion", |id| {
            response(id, &(forged(id) + &sign(&assertion(id))))
        }),
        case("exactly one assertion", |id| {
            response(id, &(wrapped(sign(&assertion(id))) + &forged(id)))
        }),
        case("exactly one assertion", |id| {
            response(id, &wrapped(sign(&assertion(id))))
        }),
        case("exactly one assertion", |id| {
            response(
                id,
                &(sign(&assertion(id)) + &encrypt(&forged(id), Sealing::Gcm, 2)),
            )
        }),
        case("exactly one assertion", |id| {
            let nested = forged(id).replace(
                "</saml:Conditions>",
                &format!("</saml:Conditions>{}", sign(&assertion(id))),
            );
            response(id, &encrypt(&nested, Sealing::Gcm, 2))
        }),
        case("signature where none belongs", |id| {
            response(
                id,
                &(wrapped(sign(&logout_request("x", None))) + &forged(id)),
            )
        }),
        case("bound to no namespace", |id| {
            proper(id).replacen(
                "<saml:AttributeValue>",
                "<saml:AttributeValue xmlns:saml=''>",
                1,
            )
        }),
        // Only the response is signed, and that leaves out a declaration that only the plaintext uses.
        case("a namespace declaration that no signature covers", |id| {
            let hidden = encrypt(
                &assertion(id).replace("saml:AttributeStatement", "q:AttributeStatement"),
                Sealing::Gcm,
                2,
            );
            sign(&response(id, &hidden)).replacen(
                " Destination=",
                " xmlns:q='urn:elsewhere' Destination=",
                1,
            )
        }),
        case("is used twice", |id| {
            let signed = sign(&assertion(id).replacen("ID=\"_a", "ID=\"twice\" Other=\"", 1));
            response(id, &format!("<samlp:Extensions ID=\"twice\"/>{signed}"))
        }),
        case("neither the response nor the assertion is signed", |id| {
            proper(id).replace("http://www.w3.org/2000/09/xmldsig#\"", "urn:look-alike\"")
        }),
        case("exactly one assertion", |id| {
            proper(id).replace("SAML:2.0:assertion", "look-alike")
        }),
    ];
    assert_refused(&world, cases).await;
}

#[tokio::test]
async fn a_signature_has_one_shape_and_nothing_that_a_message_names_is_fetched() {
    let (_idp, world) = Idp::with_world("").await;
    let app = &world.app.url;
    let signed_as = |from: &'static str, to: String| {
        move |id: Option<&str>| {
            response(
                id,
                &sign_with(&assertion(id), 0, |info| info.replace(from, &to)),
            )
        }
    };
    let last_transform = "http://www.w3.org/2001/10/xml-exc-c14n#\"></ds:Transform>";
    let doctype = format!("<!DOCTYPE r [<!ENTITY e SYSTEM \"{app}\">]>");
    let cases = vec![
        case(
            "allow_sha1",
            signed_as("2001/04/xmlenc#sha256", "2000/09/xmldsig#sha1".into()),
        ),
        case(
            "allow_sha1",
            signed_as(
                "2001/04/xmldsig-more#rsa-sha256",
                "2000/09/xmldsig#rsa-sha1".into(),
            ),
        ),
        case(
            "hmac-sha256` is not supported",
            signed_as("rsa-sha256", "hmac-sha256".into()),
        ),
        case(
            "xslt-19991116` is not supported",
            signed_as(
                last_transform,
                "http://www.w3.org/TR/1999/REC-xslt-19991116\"></ds:Transform>".into(),
            ),
        ),
        case(
            "Reference is not the ID",
            signed_as("URI=\"#", "URI=\"site.pem#".into()),
        ),
        case(
            "Reference is not the ID",
            signed_as("URI=\"#", format!("URI=\"{app}/#")),
        ),
        case(
            "foreign attribute",
            signed_as(
                "<ds:Reference ",
                "<ds:Reference xmlns:x=\"urn:x\" x:URI=\"site.pem\" ".into(),
            ),
        ),
        case(
            "must hold exactly",
            signed_as(
                "</ds:Reference>",
                "</ds:Reference><ds:Reference></ds:Reference>".into(),
            ),
        ),
        case("DOCTYPE", |id| format!("{doctype}{}", proper(id))),
        case("cannot be decrypted", |id| {
            response(
                id,
                &encrypt(
                    &format!("{doctype}{}", sign(&assertion(id))),
                    Sealing::Gcm,
                    2,
                ),
            )
        }),
        case("not well-formed", |id| {
            proper(id).replacen("Version=", "Version=\"2.0\" Version=", 1)
        }),
        case("not well-formed", |id| {
            proper(id).replace("<samlp:Status>", "<undeclared:x/><samlp:Status>")
        }),
    ];
    assert_refused(&world, cases).await;
}

#[tokio::test]
async fn every_addressed_and_dated_field_is_checked() {
    let (_idp, world) = Idp::with_world("").await;
    let past = in_seconds(-120);
    let future = in_seconds(120);
    let dated = |field: &'static str, time: &str| {
        let pattern = regex::Regex::new(&format!(r#"({field}=")[^"]*"#)).unwrap();
        let time = format!("${{1}}{time}");
        move |id: Option<&str>| response(id, &sign(&pattern.replace(&assertion(id), &time)))
    };
    let cases = vec![
        case("the assertion's issuer is", |id| {
            sign(&response(id, &assertion(id)).replace(IDP, "https://other.test"))
        }),
        case("the response's issuer is", |id| {
            proper(id).replacen(IDP, "https://other.test", 1)
        }),
        case("sp_entity_id", with_change("/metadata<", "/other<")),
        case(
            "sp_entity_id",
            with_change(
                "</saml:Conditions>",
                "<saml:AudienceRestriction></saml:AudienceRestriction></saml:Conditions>",
            ),
        ),
        case(
            "unknown condition",
            with_change(
                "</saml:Conditions>",
                "<saml:Condition></saml:Condition></saml:Conditions>",
            ),
        ),
        case("no AudienceRestriction", |id| {
            response(
                id,
                &sign(&assertion(id).replace("AudienceRestriction", "ProxyRestriction")),
            )
        }),
        case(
            "the assertion's recipient is",
            with_change("/acs\"", "/other\""),
        ),
        case("the response's destination is", |id| {
            proper(id).replacen("/acs\"", "/other\"", 1)
        }),
        case("no bearer", with_change("cm:bearer", "cm:holder-of-key")),
        case("confirmation expired 12", dated("NotOnOrAfter", &past)),
        case(
            "the assertion expired 12",
            dated("NotBefore=\"[^\"]*\" NotOnOrAfter", &past),
        ),
        case("s in the future", dated("NotBefore", &future)),
        case("s in the future", dated("IssueInstant", &future)),
        case("InResponseTo", |_| proper(Some("_another"))),
        case("the response's InResponseTo is", |id| {
            response(id, &sign(&assertion(Some("_another"))))
        }),
        case("no signature covers", |id| {
            response(id, &sign(&assertion(None)))
        }),
        case("has no InResponseTo", |_| proper(None)),
        case("`Responder`", |id| {
            proper(id).replace(SUCCESS, "urn:oasis:names:tc:SAML:2.0:status:Responder")
        }),
        case(
            "only text belongs",
            with_change(">engineer<", "><saml:Part>engineer</saml:Part><"),
        ),
        case(
            "another provider's `user_prefix`",
            with_change(">engineer<", ">service-token:backup<"),
        ),
    ];
    assert_refused(&world, cases).await;
    world
        .browser("")
        .saml_sign_in(dated("NotBefore", &in_seconds(30)))
        .await
        .assert_app();
}

#[tokio::test]
async fn decryption_is_no_oracle() {
    let (_idp, world) = Idp::with_world("allow_cbc = true").await;
    let sealed = |id: Option<&str>| response(id, &encrypt(&sign(&assertion(id)), Sealing::Cbc, 2));
    let cases = vec![
        case("cannot be decrypted", |id| {
            response(id, &encrypt(&sign(&assertion(id)), Sealing::Cbc, 1))
        }),
        case("cannot be decrypted", |id| {
            response(id, &encrypt("<not xml", Sealing::Cbc, 2))
        }),
        case("cannot be decrypted", |id| {
            sealed(id).replace(
                "</ds:KeyInfo><CipherData><CipherValue>",
                "</ds:KeyInfo><CipherData><CipherValue>AAAA",
            )
        }),
        case("rsa-1_5` is not supported", |id| {
            sealed(id).replace("rsa-oaep-mgf1p", "rsa-1_5")
        }),
        case("tripledes-cbc` is not supported", |id| {
            sealed(id).replace("aes128-cbc", "tripledes-cbc")
        }),
    ];
    assert_refused(&world, cases).await;
    world.browser("").saml_sign_in(sealed).await.assert_app();
}

#[tokio::test]
async fn size_depth_and_node_count_are_capped_before_any_signature_is_looked_at() {
    let (_idp, world) = Idp::with_world("").await;
    let padded = |padding: String| {
        move |id: Option<&str>| response(id, &format!("<x>{padding}</x>{}", sign(&assertion(id))))
    };
    let many = |count, piece: fn(usize) -> String| {
        format!(
            "<y {}/>",
            (0..count).map(piece).collect::<Vec<_>>().join(" ")
        )
    };
    let cases = vec![
        case("limit of 1 MiB", padded(" ".repeat(1 << 20))),
        case(
            "limit of 32 levels",
            padded("<y>".repeat(31) + &"</y>".repeat(31)),
        ),
        case("limit of 50000 XML nodes", padded("<y/>".repeat(50_000))),
        case(
            "limit of 128 attributes",
            padded(many(129, |index| format!("a{index}=''"))),
        ),
        case(
            "limit of 128 attributes",
            padded(many(90_000, |index| format!("a{index}=''"))),
        ),
        case(
            "its prefix is over the limit of 64",
            padded(format!("<y xmlns:{}='urn:a'/>", "a".repeat(65))),
        ),
        case(
            "limit of 128 namespaces",
            padded(many(129, |index| format!("xmlns:a{index}='urn:a'"))),
        ),
    ];
    assert_refused(&world, cases).await;
    world
        .browser("")
        .saml_sign_in(padded("<y>".repeat(30) + &"</y>".repeat(30)))
        .await
        .assert_app();

    let mut browser = world.browser("");
    browser
        .post_cross_site(&format!("{SP}/acs"), &"a".repeat((2 << 20) + 1))
        .await
        .assert(413, "2048 KiB");
    let bomb = browser
        .open(&redirect_url("SAMLRequest", &" ".repeat(4 << 20), "", None))
        .await;
    assert!(
        world
            .doorward
            .logged(&bomb.reference())
            .await
            .contains("limit of 1 MiB")
    );
}

#[tokio::test]
async fn a_comment_does_not_cut_a_name_short() {
    let (_idp, world) = Idp::with_world("").await;
    let signed = with_change(">engineer<", ">engineer.intruder<");
    world
        .browser("")
        .saml_sign_in(|id| signed(id).replace("engineer.intruder", "engineer<!---->.intruder"))
        .await
        .assert_app();
    assert_eq!(
        world.app.take_one().header("x-forwarded-user"),
        Some("engineer.intruder")
    );
}

#[tokio::test]
async fn a_response_counts_once_also_at_the_same_moment_and_after_a_restart() {
    let (idp, mut world) = Idp::with_world("allow_unsolicited = true").await;
    let acs = format!("{SP}/acs");
    let mut browser = world.browser("");
    let request = browser.saml_request(WIKI).await;
    let solicited = form(
        "SAMLResponse",
        &proper(Some(request.id())),
        &request.relay_state,
    );
    let unsolicited = form("SAMLResponse", &proper(None), WIKI);
    for body in [&solicited, &unsolicited] {
        let mut one = browser.clone();
        let mut other = browser.clone();
        let (first, second) = tokio::join!(
            one.post_cross_site(&acs, body),
            other.post_cross_site(&acs, body)
        );
        assert_eq!(first.status.min(second.status), 200);
        assert_eq!(first.status.max(second.status), 400);
    }
    world.restart(&idp.config("allow_unsolicited = true")).await;
    world
        .browser("")
        .post_cross_site(&acs, &unsolicited)
        .await
        .assert(400, "has expired");
    assert_eq!(world.app.take().len(), 2);
}

#[tokio::test]
async fn a_sign_in_ends_only_in_the_browser_that_began_it() {
    let (_idp, world) = Idp::with_world("").await;
    let mut starter = world.browser("");
    let mut other = world.browser("");
    let request = starter.saml_request(WIKI).await;
    let page = other
        .post_cross_site(
            &format!("{SP}/acs"),
            &form(
                "SAMLResponse",
                &proper(Some(request.id())),
                &request.relay_state,
            ),
        )
        .await;
    page.assert(400, "did not send back the cookie");
    assert_eq!(
        page.url,
        "https://auth.test/.doorward/sign-in/other-browser#"
    );
    starter
        .open(&other.passed_through("/finish?code="))
        .await
        .assert(400, "has expired");
    assert!(world.list("sessions").await.is_empty());
    starter.saml_sign_in(proper).await.assert_app();
}

#[tokio::test]
async fn an_assertion_that_states_no_authentication_signs_nobody_in_unless_allowed() {
    let (idp, mut world) = Idp::with_world("").await;
    let statement = regex::Regex::new("<saml:AuthnStatement.*</saml:AuthnStatement>").unwrap();
    let without = |request: Option<&str>| {
        response(request, &sign(&statement.replace(&assertion(request), "")))
    };
    let page = world.browser("").saml_sign_in(without).await;
    assert!(
        world
            .doorward
            .logged(&page.assert(403, "Sign-in failed").reference())
            .await
            .contains("no AuthnStatement")
    );
    world
        .restart(&idp.config("allow_no_authn_statement = true"))
        .await;
    world.browser("").saml_sign_in(without).await.assert_app();
}

//! SAML as honest providers speak it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::harness::saml::*;
use crate::harness::{AUTH, Process, WIKI, World, eventually};

const LAST_ATTRIBUTE: &str = "</saml:AttributeStatement>";

fn with_attributes(attributes: &[String]) -> impl Fn(Option<&str>) -> String {
    move |id| {
        let usual = assertion(id);
        let (start, _) = usual.split_once("<saml:Attribute ").unwrap();
        response(
            id,
            &sign(&format!(
                "{start}{}{LAST_ATTRIBUTE}</saml:Assertion>",
                attributes.concat()
            )),
        )
    }
}

#[tokio::test]
async fn every_way_of_signing_and_encrypting_works() {
    let (_idp, world) = Idp::with_world("").await;
    for (signs_response, signs_assertion) in [(true, false), (false, true), (true, true)] {
        for sealing in [None, Some(Sealing::Gcm), Some(Sealing::Cbc)] {
            let signed_if = |wanted, xml: String| if wanted { sign(&xml) } else { xml };
            let answer = |id: Option<&str>| {
                let assertion = signed_if(signs_assertion, assertion(id));
                signed_if(
                    signs_response,
                    response(
                        id,
                        &sealing.map_or(assertion.clone(), |how| encrypt(&assertion, how, 2)),
                    ),
                )
            };
            let page = world.browser("").saml_sign_in(answer).await;
            if matches!(sealing, Some(Sealing::Cbc)) && !signs_response {
                assert!(
                    world
                        .doorward
                        .logged(&page.reference())
                        .await
                        .contains("allow_cbc")
                );
                continue;
            }
            page.assert_app();
            let received = world.app.take_one();
            let seen = [
                "x-forwarded-user",
                "x-forwarded-email",
                "x-forwarded-groups",
                "x-doorward-provider",
            ]
            .map(|name| received.header(name).unwrap());
            assert_eq!(
                seen,
                [
                    "engineer",
                    "engineer@example.com",
                    "engineering",
                    "partners"
                ]
            );
        }
    }
}

#[tokio::test]
async fn a_long_link_survives_and_the_request_demands_nothing_by_default() {
    let (_idp, world) = Idp::with_world("").await;
    let mut browser = world.browser("");
    let link = format!("{WIKI}/a%2Fb?q={}", "x".repeat(2000));
    let request = browser.saml_request(&link).await;
    assert!(request.relay_state.len() <= 80 && request.is_signed);
    for absent in ["NameIDPolicy", "RequestedAuthnContext", "ForceAuthn"] {
        assert!(!request.xml.contains(absent), "{}", request.xml);
    }
    // With a byte order mark, wrapped base64, and no RelayState.
    let encoded = STANDARD.encode(format!(
        "\u{feff}<?xml version=\"1.0\"?>\r\n{}",
        proper(Some(request.id()))
    ));
    let wrapped: Vec<_> = encoded
        .as_bytes()
        .chunks(76)
        .map(|line| url::form_urlencoded::byte_serialize(line).collect::<String>())
        .collect();
    let body = format!("SAMLResponse={}", wrapped.join("%0D%0A+"));
    browser
        .post_cross_site(&format!("{SP}/acs"), &format!("{body}*"))
        .await
        .assert(403, "Sign-in failed");
    assert_eq!(
        browser
            .post_cross_site(&format!("{SP}/acs"), &body)
            .await
            .assert_app()
            .url,
        link
    );
    // The back button sends the form again.
    assert_eq!(
        browser
            .post_cross_site(&format!("{SP}/acs"), &body)
            .await
            .assert_app()
            .url,
        format!("{link}#")
    );
    assert_eq!(world.list("sessions").await.len(), 1);
}

#[tokio::test]
async fn well_known_names_fill_the_usual_claims_and_repeated_attributes_merge() {
    let (_idp, world) = Idp::with_world("").await;
    let microsoft = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
    for [email, name, groups] in [
        ["mail", "displayName", "memberOf"],
        [
            "urn:oid:0.9.2342.19200300.100.1.3",
            "urn:oid:2.16.840.1.113730.3.1.241",
            "urn:oid:1.3.6.1.4.1.5923.1.5.1.1",
        ],
        [
            &format!("{microsoft}/emailaddress"),
            &format!("{microsoft}/name"),
            "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups",
        ],
    ] {
        let attributes = [
            attribute(groups, &["b"]),
            attribute(email, &["a@example.com"]),
            attribute(name, &["Tést"]),
            attribute(groups, &["a", "c"]),
        ];
        let mut browser = world.browser("");
        browser
            .saml_sign_in(with_attributes(&attributes))
            .await
            .assert_app();
        let me = browser.fetch(&format!("{AUTH}/me")).await.json();
        assert_eq!(
            [&me["email"], &me["name"], &me["groups"]],
            [
                &json!("a@example.com"),
                &json!("Tést"),
                &json!(["b", "a", "c"])
            ]
        );
    }
}

#[tokio::test]
async fn rules_see_names_friendly_names_mapped_claims_and_the_context() {
    let settings = r#"claims = { email = "work", groups = "teams" }
        [policies.staff]
        rules = [{ action = "approve", all = [
          { claim = "urn:oid:2.5.4.10", equals = "Example" }, { claim = "o", equals = "Example" },
          { claim = "acr", equals = "urn:password" }, { claim = "sub", equals = "engineer" },
        ] }]"#;
    let (_idp, world) = Idp::with_world(settings).await;
    let attributes = [
        attribute("urn:oid:2.5.4.10", &["Example"]).replace(" Name=", " FriendlyName=\"o\" Name="),
        attribute("mail", &["private@other.test"]),
        attribute("work", &["work@example.com"]),
        attribute("memberOf", &["unmapped"]),
        attribute("sub", &["posing"]),
        attribute("acr", &["posing"]),
    ];
    world
        .browser("")
        .saml_sign_in(with_attributes(&attributes))
        .await
        .assert_app();
    let received = world.app.take_one();
    assert_eq!(
        (
            received.header("x-forwarded-email"),
            received.header("x-forwarded-groups")
        ),
        (Some("work@example.com"), None)
    );
    world
        .browser("")
        .saml_sign_in(with_attributes(&attributes[1..]))
        .await
        .assert(403, "Access denied");
}

#[tokio::test]
async fn a_link_in_place_of_groups_puts_them_in_doubt() {
    let (_idp, world) = Idp::with_world("").await;
    let attributes = [
        attribute("mail", &["a@example.com"]),
        attribute(
            "http://schemas.microsoft.com/claims/groups.link",
            &["https://graph.test"],
        ),
    ];
    let page = world
        .browser("")
        .saml_sign_in(with_attributes(&attributes))
        .await;
    assert!(
        world
            .doorward
            .logged(&page.assert(403, "group overage").reference())
            .await
            .contains("group overage")
    );
}

#[tokio::test]
async fn a_transient_name_needs_an_attribute_as_the_subject() {
    let (idp, mut world) = Idp::with_world("").await;
    let transient = with_change("nameid-format:persistent", "nameid-format:transient");
    let page = world.browser("").saml_sign_in(&transient).await;
    assert!(
        world
            .doorward
            .logged(&page.reference())
            .await
            .contains("subject_claim")
    );
    assert!(world.list("users").await.is_empty());

    world
        .restart(&idp.config("subject_claim = ['uid', 'mail']"))
        .await;
    world
        .browser("")
        .saml_sign_in(&transient)
        .await
        .assert_app();
    assert_eq!(
        world.app.take_one().header("x-forwarded-user"),
        Some("engineer@example.com")
    );
}

#[tokio::test]
async fn the_session_ends_when_the_provider_says() {
    let (_idp, world) = Idp::with_world("").await;
    let ending_in = |seconds| format!("\"first\" SessionNotOnOrAfter=\"{}\"", in_seconds(seconds));
    world
        .browser("")
        .saml_sign_in(with_change("\"first\"", &ending_in(-1)))
        .await
        .assert(403, "Sign-in failed");
    let end = ending_in(600);
    world
        .browser("")
        .saml_sign_in(with_change("\"first\"", &end))
        .await
        .assert_app();
    assert!(
        end.contains(
            &world.list("sessions").await[0]["expires_at"]
                .as_str()
                .unwrap()[..19]
        )
    );
}

#[tokio::test]
async fn an_unsolicited_response_starts_an_ordinary_sign_in_once() {
    let (_idp, world) = Idp::with_world("").await;
    let acs = format!("{SP}/acs");
    let mut browser = world.browser("");
    let onward = world
        .browser("")
        .submit(
            &acs,
            &form("SAMLResponse", &proper(None), &format!("{WIKI}/tile")),
        )
        .await
        .location();
    let request = browser.saml_request(&onward).await;
    assert!(world.list("sessions").await.is_empty());

    let page = browser
        .post_cross_site(&acs, &form("SAMLResponse", &proper(None), ""))
        .await;
    assert!(
        world
            .doorward
            .logged(&page.reference())
            .await
            .contains("allow_unsolicited")
    );
    let page = browser
        .post_cross_site(
            &acs,
            &form(
                "SAMLResponse",
                &proper(Some(request.id())),
                &request.relay_state,
            ),
        )
        .await;
    assert_eq!(page.assert_app().url, format!("{WIKI}/tile"));
}

#[tokio::test]
async fn a_provider_may_be_allowed_to_begin_but_not_to_lead_off_site_or_to_answer_a_stranger() {
    let (_idp, world) = Idp::with_world("allow_unsolicited = true").await;
    let post = async |xml: String, relay_state| {
        world
            .browser("")
            .post_cross_site(
                &format!("{SP}/acs"),
                &form("SAMLResponse", &xml, relay_state),
            )
            .await
    };
    assert_eq!(
        post(proper(None), "https://wiki.test/tile")
            .await
            .assert_app()
            .url,
        "https://wiki.test/tile"
    );
    assert_eq!(
        post(proper(None), "https://elsewhere.test/").await.url,
        format!("{AUTH}/me")
    );
    post(proper(Some("_unknown")), "")
        .await
        .assert(403, "Sign-in failed");
}

#[tokio::test]
async fn a_route_forces_a_new_or_stronger_sign_in_and_checks_what_came_back() {
    let (_idp, world) =
        Idp::with_world("[routes.wiki]\nmax_age = '10m'\nacr = ['urn:token', 'urn:password']")
            .await;
    let request = world.browser("").saml_request(WIKI).await;
    assert!(
        request.xml.contains(r#"ForceAuthn="true""#)
            && request
                .xml
                .contains(">urn:token</saml:AuthnContextClassRef>")
    );
    let old = format!("AuthnInstant=\"{}\" Ignored=", in_seconds(-700));
    for (answer, cause) in [
        (with_change("urn:password", "urn:weak"), "`urn:weak`"),
        (with_change("AuthnInstant=", &old), "max_age"),
    ] {
        let page = world.browser("").saml_sign_in(answer).await;
        assert!(
            world
                .doorward
                .logged(&page.assert(403, "stronger sign-in").reference())
                .await
                .contains(cause)
        );
    }
    world.browser("").saml_sign_in(proper).await.assert_app();
}

#[tokio::test]
async fn a_request_goes_by_post_where_that_is_chosen() {
    let (_idp, world) = Idp::with_world("binding = 'post'\nname_id_format = 'persistent'").await;
    let mut browser = world.browser("");
    let page = browser.open(WIKI).await;
    page.assert(200, r#"action="https://idp.test/sso""#);
    let xml = String::from_utf8(
        STANDARD
            .decode(page.find(r#"name="SAMLRequest" value="([^"]*)""#))
            .unwrap(),
    )
    .unwrap();
    assert!(
        xml.contains("</saml:Issuer><ds:Signature") && xml.contains("nameid-format:persistent"),
        "{xml}"
    );
    let state = page.find(r#"name="RelayState" value="([^"]*)""#);
    browser
        .post_cross_site(
            &format!("{SP}/acs"),
            &form("SAMLResponse", &proper(Some(&format!("_{state}"))), &state),
        )
        .await
        .assert_app();
}

#[tokio::test]
async fn a_generated_key_pair_is_kept_and_signs_only_for_a_provider_that_wants_it() {
    let idp = Idp::start().await;
    let config = format!(
        "providers.corp = '$REMOVE'\nproviders.partners = {{ type = 'saml', metadata = '{}/metadata' }}",
        idp.url
    );
    let mut world = World::with(&config).await;
    let certificate = async |world: &World| {
        world
            .browser("")
            .fetch(&format!("{SP}/metadata"))
            .await
            .find("X509Certificate>([^<]+)<")
    };
    let first = certificate(&world).await;
    assert!(!world.browser("").saml_request(WIKI).await.is_signed);

    idp.publish(metadata(IDP, &[0]).replace(
        "<IDPSSODescriptor",
        "<IDPSSODescriptor WantAuthnRequestsSigned='true'",
    ));
    world.restart(&config).await;
    world.doorward.logged("provider ready").await;
    assert_eq!(certificate(&world).await, first);
    assert!(
        world
            .browser("")
            .open_until(WIKI, "idp.test")
            .await
            .contains("&Signature=")
    );
}

#[tokio::test]
async fn metadata_follows_a_rollover_and_outlasts_an_outage_and_a_restart() {
    let idp = Idp::start().await;
    idp.line.set_down(true);
    let mut world = World::with(&idp.config("")).await;
    world
        .browser("")
        .open(WIKI)
        .await
        .assert(503, "Sign-in is unavailable");
    idp.line.set_down(false);
    eventually("it recovers", async || {
        (world
            .browser("")
            .step(&format!("{AUTH}/login"))
            .await
            .status
            == 302)
            .then_some(())
    })
    .await;

    let by_new_key = |id: Option<&str>| response(id, &sign_with(&assertion(id), 1, |info| info));
    idp.publish(metadata(IDP, &[0, 1]));
    let mut signed_in = world.browser("");
    signed_in.saml_sign_in(by_new_key).await.assert_app();

    idp.publish("<html>Down for maintenance</html>".into());
    world.restart(&idp.config("metadata_refresh = '1s'")).await;
    world.doorward.logged("not SAML 2.0 metadata").await;
    world
        .browser("")
        .saml_sign_in(by_new_key)
        .await
        .assert_app();
    signed_in.doorward = world.doorward.address();
    signed_in.fetch(WIKI).await.assert_app();

    idp.publish(metadata(IDP, &[1]));
    world.doorward.logged("provider ready").await;
    world
        .browser("")
        .saml_sign_in(proper)
        .await
        .assert(403, "Sign-in failed");
}

#[tokio::test]
async fn metadata_follows_a_rollover_to_another_kind_of_key() {
    let idp = Idp::start().await;
    let elliptic = rcgen::generate_simple_self_signed([]).unwrap().cert;
    idp.publish(metadata(IDP, &[0]).replace(
        &STANDARD.encode(KEYS[0].cert.der()),
        &STANDARD.encode(elliptic.der()),
    ));
    let world = World::with(&idp.config("")).await;
    world.doorward.logged("provider ready").await;
    idp.publish(metadata(IDP, &[0]));
    world.browser("").saml_sign_in(proper).await.assert_app();
}

#[tokio::test]
async fn metadata_that_one_node_fetched_counts_on_another() {
    let (idp, world) = Idp::with_world("").await;
    let other = Process::serve(&world.path("")).await;
    world.doorward.logged("provider ready").await;
    other.logged("provider ready").await;
    let at_other = || {
        let mut browser = world.browser("");
        browser.doorward = other.address();
        browser
    };
    at_other().saml_sign_in(proper).await.assert_app();

    idp.publish(metadata(IDP, &[1]));
    let by_new_key = |id: Option<&str>| response(id, &sign_with(&assertion(id), 1, |info| info));
    world
        .browser("")
        .saml_sign_in(by_new_key)
        .await
        .assert_app();
    idp.line.set_down(true);
    eventually("it drops the old key", async || {
        (at_other().saml_sign_in(proper).await.status == 403).then_some(())
    })
    .await;
    at_other().saml_sign_in(by_new_key).await.assert_app();
}

#[tokio::test]
async fn a_provider_comes_from_a_file_an_aggregate_or_by_hand() {
    let (idp, mut world) = Idp::with_world("").await;
    let group = |more| {
        format!(
            r#"<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" ID="_all"{more}>{}{}</EntitiesDescriptor>"#,
            metadata("urn:other", &[1]),
            metadata(IDP, &[0])
        )
    };
    let canonical = |more| {
        group(more).replace(
            r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata""#,
            "<EntityDescriptor",
        )
    };
    let utf_16: Vec<_> = format!("\u{feff}{}", metadata(IDP, &[0]))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let aggregate =
        |name, xml: String| format!("metadata = '{}'\nentity_id = '{IDP}'", idp.file(name, xml));
    let pinned = |name, xml| {
        format!(
            "{}\nmetadata_cert = '{}'",
            aggregate(name, xml),
            idp.path("idp.pem")
        )
    };
    for settings in [
        format!("metadata = '{}'", idp.file("one.xml", utf_16)),
        format!("metadata = '''\u{feff}{}'''", metadata(IDP, &[0])),
        aggregate("all.xml", group("")),
        pinned("signed.xml", sign(&canonical(""))),
        format!(
            "sso_url = 'https://idp.test/sso'\nentity_id = '{IDP}'\nidp_cert = '{}'",
            idp.file("idp.cer", KEYS[0].cert.der())
        ),
    ] {
        world.restart(&idp.config(&settings)).await;
        world.browser("").saml_sign_in(proper).await.assert_app();
    }
    for (settings, says) in [
        (
            format!("metadata = '{}'", idp.path("all.xml")),
            "it holds 2 providers; set `entity_id`",
        ),
        (
            format!(
                "metadata = '{}'",
                idp.file("keyless.xml", metadata(IDP, &[]))
            ),
            "no signing certificate",
        ),
        (
            format!(
                "metadata = '{}'",
                idp.file("plain.xml", metadata(IDP, &[0]).replace("https:", "http:"))
            ),
            "not HTTPS",
        ),
        (pinned("unsigned.xml", group("")), "it is not signed"),
        (
            pinned(
                "altered.xml",
                sign(&canonical("")).replace("/sso", "/other"),
            ),
            "altered after signing",
        ),
        (
            pinned(
                "old.xml",
                sign(&canonical(r#" validUntil="2020-01-01T00:00:00Z""#)),
            ),
            "valid only until",
        ),
        (
            "client_id = 'x'".into(),
            "not a setting of a provider of type \"saml\"",
        ),
    ] {
        world.write_config(&idp.config(&settings));
        world.command("check").await.assert_failure(2, says);
    }
}

#[tokio::test]
async fn metadata_that_names_another_entity_inherits_no_session() {
    let (idp, mut world) = Idp::with_world("").await;
    let mut browser = world.browser("");
    browser.saml_sign_in(proper).await.assert_app();
    assert_eq!(
        world.list("users").await[0]["issuer"],
        format!("saml:partners:{IDP}")
    );
    idp.publish(metadata("urn:other", &[0]));
    world.restart(&idp.config("")).await;
    world.doorward.logged("provider ready").await;
    browser.doorward = world.doorward.address();
    assert_eq!(browser.fetch(WIKI).await.status, 401);
}

#[tokio::test]
async fn inspect_reads_what_a_sign_in_reads() {
    let (idp, world) = Idp::with_world("").await;
    let inspect = async |line: String| world.command(&format!("inspect {line} --json")).await;
    let shown: Value = serde_json::from_str(
        &inspect(format!(
            "saml-metadata {}",
            idp.file("m.xml", metadata(IDP, &[0, 1]))
        ))
        .await
        .success(),
    )
    .unwrap();
    assert_eq!(
        (
            &shown["entity_id"],
            shown["signing_certs"].as_array().unwrap().len()
        ),
        (&json!(IDP), 2)
    );
    assert_eq!(
        shown["slo"],
        json!({"urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect": "https://idp.test/slo"})
    );

    let xml = response(None, &encrypt(&sign(&assertion(None)), Sealing::Cbc, 2));
    let line = |content: &str, more: &str| {
        format!(
            "saml-response {} --idp-cert {}{more}",
            idp.file("response", content),
            idp.path("idp.pem")
        )
    };
    let with_key = format!(" --sp-key {}", idp.path("sp.key"));
    let all = format!(" --sp-key {} --allow-cbc", idp.path("sp.key"));
    for content in [
        xml.clone(),
        STANDARD.encode(&xml),
        form("SAMLResponse", &xml, "state"),
    ] {
        let shown: Value =
            serde_json::from_str(&inspect(line(&content, &all)).await.success()).unwrap();
        let attributes = json!({"mail": ["engineer@example.com"], "memberOf": ["engineering"]});
        assert_eq!(
            shown,
            json!({"issuer": IDP, "name_id": "engineer", "attributes": attributes})
        );
    }
    inspect(line(&xml, ""))
        .await
        .assert_failure(1, "no --sp-key");
    inspect(line(&xml, &with_key))
        .await
        .assert_failure(1, "add --allow-cbc");
    inspect(line(&xml, &format!("{all} --at 2099-01-01")))
        .await
        .assert_failure(1, "expired");
}

//! Single logout, in both directions.

use crate::harness::saml::*;
use crate::harness::{AUTH, Browser, WIKI, World};

async fn signed_in(world: &World, session_index: &str) -> Browser {
    let mut browser = world.browser("");
    browser
        .saml_sign_in(with_change("\"first\"", &format!("\"{session_index}\"")))
        .await
        .assert_app();
    browser
}

#[tokio::test]
async fn signing_out_here_echoes_the_name_and_stands_whatever_the_provider_answers() {
    let (_idp, world) = Idp::with_world("").await;
    for is_confirmed in [true, false] {
        let mut browser = signed_in(&world, "first").await;
        let request = Sent::read(
            &browser
                .submit(&format!("{WIKI}/.doorward/logout"), "")
                .await
                .location(),
        );
        let name = r#"NameQualifier="a&#38;b" Format="urn:oasis:names:tc:SAML:2.0:nameid-format:persistent">engineer<"#;
        assert!(
            request.is_signed
                && request.xml.contains(name)
                && request.xml.contains("SessionIndex>first<"),
            "{}",
            request.xml
        );
        assert!(world.list("sessions").await.is_empty());

        let answer = redirect_url(
            "SAMLResponse",
            &logout_response(request.id()),
            &request.relay_state,
            is_confirmed.then_some(0),
        );
        assert!(
            browser
                .open(&answer)
                .await
                .assert(200, "You are signed out")
                .link("Sign in again")
                .starts_with(WIKI)
        );
        if is_confirmed {
            assert!(!world.doorward.log().contains("did not confirm"));
        }
    }
    world.doorward.logged("did not confirm").await;
}

#[tokio::test]
async fn it_can_be_turned_off() {
    let (_idp, world) = Idp::with_world("logout = false").await;
    let logout = format!("{AUTH}/logout");
    assert_eq!(
        signed_in(&world, "first")
            .await
            .submit(&logout, "")
            .await
            .location(),
        logout
    );
}

#[tokio::test]
async fn the_provider_ends_the_sessions_that_it_names_and_gets_a_signed_answer() {
    let (_idp, world) = Idp::with_world("").await;
    let mut first = signed_in(&world, "first").await;
    let mut second = signed_in(&world, "second").await;
    let request = logout_request("engineer", Some("first"));
    let url = redirect_url("SAMLRequest", &request, "a/b c", Some(0));
    let answer = Sent::read(&world.browser("").step(&url).await.location());
    assert!(answer.is_signed && answer.xml.contains(SUCCESS) && answer.relay_state == "a/b c");
    assert!(
        request.contains(
            answer
                .xml
                .split("InResponseTo=")
                .nth(1)
                .unwrap()
                .split(' ')
                .next()
                .unwrap()
        )
    );
    assert_eq!(
        (
            first.fetch(WIKI).await.status,
            second.fetch(WIKI).await.status
        ),
        (401, 200)
    );

    let mut again = signed_in(&world, "first").await;
    world
        .browser("")
        .step(&url)
        .await
        .assert(400, "Sign-out failed");
    again.fetch(WIKI).await.assert_app();

    let for_all = form("SAMLRequest", &sign(&logout_request("engineer", None)), "");
    assert_eq!(
        world
            .browser("")
            .submit(&format!("{SP}/slo"), &for_all)
            .await
            .status,
        302
    );
    assert!(world.list("sessions").await.is_empty());
}

#[tokio::test]
async fn a_logout_request_must_be_the_providers_own_recent_and_for_us() {
    let (_idp, world) = Idp::with_world("").await;
    let mut browser = signed_in(&world, "first").await;
    let request = logout_request("engineer", None);
    let url = |xml: &str, key| redirect_url("SAMLRequest", xml, "state", key);
    let old = request.replace(
        "IssueInstant=",
        &format!("IssueInstant=\"{}\" Was=", in_seconds(-700)),
    );
    for (url, cause) in [
        (url(&request, None), "is not signed"),
        (url(&request, Some(1)), "does not verify"),
        (
            url(&request, Some(0)).replace("RelayState=state", "RelayState=other"),
            "does not verify",
        ),
        (
            url(&request, Some(0)) + "&SAMLRequest=AA",
            "more than one SAMLRequest",
        ),
        (
            url(&request.replace("/slo", "/other"), Some(0)),
            "the destination is",
        ),
        (
            url(&request.replace(IDP, "urn:other"), Some(0)),
            "the issuer is",
        ),
        (url(&old, Some(0)), "expired"),
    ] {
        let page = world.browser("").step(&url).await;
        assert!(
            world
                .doorward
                .logged(&page.assert(400, "Sign-out failed").reference())
                .await
                .contains(cause),
            "{cause}"
        );
    }
    assert_eq!(
        world
            .browser("")
            .step(&url(&logout_request("someone-else", None), Some(0)))
            .await
            .status,
        302
    );
    browser.fetch(WIKI).await.assert_app();
    assert_eq!(
        world.browser("").step(&url(&request, Some(0))).await.status,
        302
    );
    assert_eq!(browser.fetch(WIKI).await.status, 401);
}

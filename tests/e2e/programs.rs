//! Callers that are not browsers: service tokens, bearer JWTs, and a proxy in front.

use serde_json::{Value, json};

use crate::harness::{
    AUTH, PEOPLE, Page, Signing, WIKI, World, changed, eventually, keep_to_sqlite,
};

const TRACKER: &str = "https://tracker.test";

async fn call(world: &World, url: &str, header: &str, value: &str) -> Page {
    world
        .browser("")
        .request("GET", url, &[(header, value)], "")
        .await
}

async fn with_token(world: &World, url: &str, token: &str) -> Page {
    call(world, url, "authorization", &format!("Bearer {token}")).await
}

async fn service_token(world: &World, arguments: &str) -> String {
    world
        .command(&format!("tokens create {arguments}"))
        .await
        .success()
        .trim()
        .into()
}

#[tokio::test]
async fn a_service_token_is_judged_like_a_user_and_never_reaches_the_app_or_the_store() {
    keep_to_sqlite();
    let world = World::with("admin.owner = 'backup@example.com'").await;
    let token = service_token(
        &world,
        "backup --claim email=backup@example.com --claim groups=a --claim groups=b --for 2d",
    )
    .await;
    with_token(&world, WIKI, &token).await.assert_app();
    let received = world.app.take_one();
    let seen = [
        "x-forwarded-user",
        "x-forwarded-groups",
        "x-doorward-provider",
        "authorization",
    ]
    .map(|name| received.header(name));
    assert_eq!(
        seen,
        [
            Some("service-token:backup"),
            Some("a,b"),
            Some("service-tokens"),
            None
        ]
    );
    with_token(&world, &format!("{WIKI}/open"), &token)
        .await
        .assert_app();
    assert_eq!(world.app.take_one().header("authorization"), None);

    let both = [
        ("x-doorward-token", token.as_str()),
        ("authorization", "Bearer the-apps-own"),
    ];
    world
        .browser("")
        .request("GET", TRACKER, &both, "")
        .await
        .assert_app();
    let received = world.app.take_one();
    assert_eq!(
        (
            received.header("x-doorward-token"),
            received.header("authorization")
        ),
        (None, Some("Bearer the-apps-own"))
    );
    assert_eq!(
        with_token(&world, &format!("{AUTH}/me"), &token)
            .await
            .json()["sub"],
        "service-token:backup"
    );

    let seller = service_token(
        &world,
        "seller --claim email=seller@example.com --claim groups=sales",
    )
    .await;
    assert_eq!(
        with_token(&world, WIKI, &seller)
            .await
            .header("x-doorward-outcome"),
        Some("reject")
    );
    assert_eq!(
        world.sql("SELECT COUNT(*) FROM administrator").await,
        Some(0)
    );
    assert_eq!(
        world.list("tokens").await[0]["claims"],
        json!({"email": "backup@example.com", "groups": ["a", "b"]})
    );
    assert!(world.list("sessions").await.is_empty());
    for file in world.path("data").read_dir().unwrap() {
        assert!(
            memchr::memmem::find(
                &std::fs::read(file.unwrap().path()).unwrap(),
                token.as_bytes()
            )
            .is_none()
        );
    }
    assert!(!world.doorward.log().contains(&token));
}

#[tokio::test]
async fn a_service_token_ends_by_revocation_or_expiry_and_is_no_cookie() {
    let world = World::with("routes.tracker.providers = ['corp']").await;
    let claims = "--claim email=job@example.com --claim groups=jobs";
    let token = service_token(&world, &format!("job {claims}")).await;
    let brief = service_token(&world, &format!("brief {claims} --for 1s")).await;
    with_token(&world, WIKI, &token).await.assert_app();
    assert_eq!(with_token(&world, TRACKER, &token).await.status, 403);
    assert_eq!(
        call(&world, WIKI, "cookie", &format!("__Host-doorward={token}"))
            .await
            .status,
        401
    );
    let cookie = world
        .signed_in("engineer")
        .await
        .session("wiki.test")
        .unwrap();
    assert_eq!(
        call(&world, WIKI, "x-doorward-token", &cookie).await.status,
        401
    );

    world.command("tokens revoke job").await.success();
    for token in [token, brief] {
        let page = eventually("it is refused", async || {
            Some(with_token(&world, WIKI, &token).await).filter(|page| page.status == 401)
        })
        .await;
        assert_eq!(
            page.header("www-authenticate"),
            Some(r#"Bearer error="invalid_token""#)
        );
    }
    world
        .command("tokens revoke job")
        .await
        .assert_failure(1, "no token in force");
    world
        .command("tokens create job --claim sub=root")
        .await
        .assert_failure(2, "doorward sets this claim itself");
}

fn jwt(world: &World, changes: Value) -> String {
    world.provider.token(&changed(
        json!({"sub": "job", "aud": "api://wiki", "email": "job@example.com", "groups": ["jobs"]}),
        &changes,
    ))
}

fn bad_jwts(world: &World) -> Vec<String> {
    let changes = [
        json!({"aud": "other"}),
        json!({"iss": "https://other.test"}),
        json!({"exp": 1}),
        json!({"exp": "soon"}),
        json!({"sub": ""}),
        json!({"events": {}}),
    ];
    let mut tokens: Vec<_> = changes.map(|changes| jwt(world, changes)).into();
    for signing in [
        Signing::Unsigned,
        Signing::WrongKey,
        Signing::HmacWithPublicKey,
        Signing::OwnKeyInHeader,
    ] {
        world.provider.script().signing = signing;
        tokens.push(jwt(world, json!({})));
    }
    world.provider.script().signing = Signing::AsAccessToken;
    tokens
}

#[tokio::test]
async fn a_bearer_jwt_counts_only_where_a_route_takes_its_audience() {
    let settings = r#"routes.wiki.bearer = { provider = "corp", audience = "api://wiki" }
        routes.private = { host = "wiki.test", path = "/private", upstream = "$APP", policy = "staff" }
        routes.tracker.bearer = [{ provider = "corp", audience = "api://tracker", forward = true }]"#;
    let world = World::with(settings).await;
    for token in bad_jwts(&world) {
        assert_eq!(with_token(&world, WIKI, &token).await.status, 401);
    }
    world.app.assert_untouched();
    let token = jwt(&world, json!({}));
    with_token(&world, WIKI, &token).await.assert_app();
    let received = world.app.take_one();
    assert_eq!(
        (
            received.header("x-forwarded-user"),
            received.header("authorization")
        ),
        (Some("job"), None)
    );
    for (url, status) in [
        (TRACKER.into(), 401),
        (format!("{WIKI}/private"), 401),
        (format!("{WIKI}/PRIVATE"), 403),
        (format!("{AUTH}/me"), 401),
    ] {
        assert_eq!(
            with_token(&world, &url, &token).await.status,
            status,
            "{url}"
        );
    }
    assert_eq!(
        with_token(&world, WIKI, &jwt(&world, json!({"groups": "sales"})))
            .await
            .status,
        403
    );

    world.provider.script().signing = Signing::Proper;
    let mut browser = world.signed_in("engineer").await;
    for (sent, is_passed) in [
        (format!("Bearer {token}"), false),
        ("Bearer the-apps-own".into(), true),
    ] {
        browser
            .request("GET", WIKI, &[("authorization", &sent)], "")
            .await
            .assert_app();
        assert_eq!(
            world.app.take_one().header("authorization").is_some(),
            is_passed
        );
    }

    let token = jwt(&world, json!({"aud": ["api://tracker"]}));
    with_token(&world, TRACKER, &token).await.assert_app();
    assert_eq!(
        world.app.take_one().header("authorization"),
        Some(format!("Bearer {token}").as_str())
    );
}

#[tokio::test]
async fn a_bearer_is_held_and_approved_as_the_same_user_and_is_told_to_step_up() {
    let bearer = "bearer = { provider = 'corp', audience = 'api://wiki' }";
    let world = World::with(&format!(
        "routes.wiki.{bearer}\nroutes.tracker = {{ acr = 'gold', {bearer} }}"
    ))
    .await;
    let token = jwt(
        &world,
        json!({"sub": "partner", "email": "partner@partner.example"}),
    );
    assert_eq!(
        with_token(&world, WIKI, &token).await.json()["outcome"],
        "require_approval"
    );
    world
        .command("requests approve partner@partner.example")
        .await
        .success();
    eventually("it is let in", async || {
        (with_token(&world, WIKI, &token).await.status == 200).then_some(())
    })
    .await;

    let page = with_token(&world, TRACKER, &token).await;
    assert_eq!(
        page.header("www-authenticate"),
        Some(r#"Bearer error="insufficient_user_authentication""#)
    );
    with_token(&world, TRACKER, &jwt(&world, json!({"acr": "gold"})))
        .await
        .assert_app();
    world.signed_in("partner").await;
    assert_eq!(world.list("users").await.len(), 2);
}

#[tokio::test]
async fn a_bearer_gets_no_grace_from_an_earlier_token_and_is_refused_as_a_leaver() {
    let settings = "routes.wiki.bearer = { provider = 'corp', audience = 'api://wiki' }\n\
        rulesets.sellers = { grace = '30d', rules = [{ all = [{ claim = 'groups', equals = 'ops' }] }] }";
    let world = World::with_people(settings).await;
    let token = |group: &str| {
        jwt(
            &world,
            json!({"sub": "seller", "email": "seller@example.com", "groups": group}),
        )
    };
    let member = token("ops");
    with_token(&world, WIKI, &member).await.assert_app();
    world.sync(PEOPLE).await;
    assert_eq!(with_token(&world, WIKI, &token("other")).await.status, 403);
    world
        .sync(&PEOPLE.replace("Sales,active", "Sales,no"))
        .await;
    eventually("it is refused", async || {
        (with_token(&world, WIKI, &member).await.status == 403).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_proxy_in_front_vouches_by_its_signed_header_alone() {
    let settings = r#"providers.corp = "$REMOVE"
        [providers.edge]
        type = "passthrough"
        header = "Edge-Assertion"
        issuer = "$ISSUER"
        audience = "api://wiki"
        jwks_uri = "$ISSUER/keys"
        subject_claim = ["sub", "common_name"]"#;
    let world = World::with(settings).await;
    world
        .browser("")
        .open(WIKI)
        .await
        .assert(401, "no sign-in page here");
    for token in bad_jwts(&world) {
        assert_eq!(
            call(&world, WIKI, "edge-assertion", &token).await.status,
            401
        );
    }
    world.app.assert_untouched();
    for (changes, user) in [
        (json!({}), "job"),
        (json!({"sub": "", "common_name": "machine"}), "machine"),
    ] {
        call(&world, WIKI, "edge-assertion", &jwt(&world, changes))
            .await
            .assert_app();
        let received = world.app.take_one();
        assert_eq!(
            ["x-forwarded-user", "x-doorward-provider", "edge-assertion"]
                .map(|name| received.header(name)),
            [Some(user), Some("edge"), None]
        );
    }
    assert_eq!(
        call(
            &world,
            WIKI,
            "edge-assertion",
            &jwt(&world, json!({"groups": "sales"}))
        )
        .await
        .status,
        403
    );
}

#[tokio::test]
async fn groups_that_a_jwt_leaves_out_are_in_doubt_and_so_is_a_role_that_follows_from_them() {
    let contractors = "{ claim = 'groups', equals = 'contractors' }";
    for condition in [contractors, "{ role = 'contractor' }"] {
        let settings = format!(
            "routes.wiki.bearer = {{ provider = 'corp', audience = 'api' }}
            roles.contractor.permissions = []
            providers.corp.roles = {{ fallback = 'viewer', rules = [{{ role = 'contractor', all = [{contractors}] }}] }}
            policies.staff = {{ otherwise = 'approve', rules = [{{ action = 'reject', all = [{condition}] }}] }}"
        );
        let world = World::with(&settings).await;
        for (name, value, status) in [
            ("groups", json!(["staff"]), 200),
            ("hasgroups", json!(true), 403),
            ("_claim_names", json!({"groups": "src1"}), 403),
        ] {
            let token = world
                .provider
                .token(&json!({"sub": "job", "aud": "api", name: value}));
            assert_eq!(
                with_token(&world, WIKI, &token).await.status,
                status,
                "{condition} {name}"
            );
        }
    }
}

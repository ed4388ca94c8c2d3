//! Managed parts: their forms, their versions, and `doorward rules`.

use crate::harness::{Browser, CONSOLE, OWNER, Page, WIKI, World, eventually};

const MANAGED: &str = "policies.staff.managed = true\n";

struct Editor {
    browser: Browser,
    url: String,
    page: Page,
}

impl Editor {
    async fn open(world: &World, part: &str, query: &str) -> Self {
        let mut browser = world.at_console("engineer").await.0;
        let url = format!("{CONSOLE}/rules/{part}/edit");
        Self {
            page: browser.open(&format!("{url}{query}")).await,
            browser,
            url,
        }
    }

    /// Presses a button. With no fields, the page's own settings stay as they are.
    async fn press(&mut self, button: &str, fields: &[(&str, &str)]) -> &Page {
        let draft = self.page.field("draft");
        let base = self.page.field("base_version");
        let mut all = [
            &[
                ("draft", draft.as_str()),
                ("base_version", &base),
                ("do", button),
            ],
            fields,
        ]
        .concat();
        all.extend(fields.first().map(|_| ("has_fields", "true")));
        self.page = self.browser.press(&self.page, &self.url, &all).await;
        &self.page
    }
}

#[tokio::test]
async fn an_attributes_new_rule_starts_staged_and_its_members_are_shown() {
    let world =
        World::with_people(&format!("{OWNER}attributes.division.sales.managed = true")).await;
    let mut editor = Editor::open(&world, "attributes/division.sales", "").await;
    editor
        .press("add", &[])
        .await
        .assert(200, r#"value="staged" selected"#);
    let rule = [
        ("open", "0"),
        ("state", "staged"),
        ("row_claim", ""),
        ("row_operator", "has the attribute"),
        ("row_value", "division/board"),
    ];
    editor
        .press("preview", &rule)
        .await
        .assert(200, "2 gained")
        .assert(200, "has never signed in");
    editor
        .press("save", &[])
        .await
        .assert(200, "Saved as version 1");
    editor
        .browser
        .open(&format!("{CONSOLE}/directory/rulesets/division.sales"))
        .await
        .assert(200, "would be added");
    assert_eq!(world.members("sellers --staged").await, "head:added seller");

    let mut editor = Editor::open(&world, "attributes/division.sales", "").await;
    editor.press("active:0", &[]).await;
    editor
        .press("save", &[])
        .await
        .assert(200, "Saved as version 2");
    let page = format!("{CONSOLE}/directory/rulesets/sellers");
    eventually("the manifest follows", async || {
        editor
            .browser
            .open(&page)
            .await
            .text
            .contains("head@example.com")
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_rule_is_added_moved_previewed_and_saved_and_outlasts_a_restart() {
    let settings = format!("{OWNER}{MANAGED}");
    let mut world = World::with(&settings).await;
    let mut seller = world.signed_in("seller").await;
    let mut editor = Editor::open(&world, "policies/staff", "").await;
    editor.press("add", &[]).await;
    let rule = |pattern| {
        [
            ("open", "3"),
            ("rule_name", "sellers"),
            ("gives", "approve"),
            ("row_claim", "groups"),
            ("row_operator", "matches"),
            ("row_value", pattern),
        ]
    };
    editor
        .press("done", &rule("sal(es"))
        .await
        .assert(422, "value=\"sal(es\"");
    editor
        .press("done", &rule("sal(es)"))
        .await
        .assert(200, "sellers");
    editor
        .press("preview", &[])
        .await
        .assert(200, "Nobody gains or loses");
    for button in ["up:3", "up:2", "up:1"] {
        editor.press(button, &[]).await;
    }
    editor
        .press("preview", &[])
        .await
        .assert(200, "2 gained")
        .assert(200, "seller@example.com");
    assert_eq!(seller.fetch(WIKI).await.status, 403);

    editor
        .press("save", &[])
        .await
        .assert(200, "Saved as version 1");
    seller.fetch(WIKI).await.assert_app();
    let change = world.audit("rules_changed").await.remove(0);
    assert_eq!(
        [&change["actor"], &change["detail"]],
        ["engineer@example.com", "policies/staff, version 1"]
    );
    world.restart(&settings).await;
    world.browser("seller").open(WIKI).await.assert_app();

    let mut restoring = Editor::open(&world, "policies/staff", "?version=0").await;
    restoring.page.assert(200, "2 lost");
    restoring
        .press("save", &[])
        .await
        .assert(200, "Saved as version 2");
    world
        .browser("seller")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
}

#[tokio::test]
async fn a_staged_rule_decides_nothing_and_a_stale_edit_is_kept_but_not_saved() {
    let world = World::with(&format!("{OWNER}{MANAGED}")).await;
    let mut seller = world.signed_in("seller").await;
    let mut first = Editor::open(&world, "policies/staff", "").await;
    let mut second = Editor::open(&world, "policies/staff", "").await;
    first.press("staged:0", &[]).await;
    first
        .press("preview", &[])
        .await
        .assert(200, "2 gained")
        .assert(200, "If the staged rules were active too");
    first.press("save", &[]).await;
    seller.fetch(WIKI).await.assert_app();

    second
        .press("inactive:2", &[("otherwise", "require_approval")])
        .await;
    second
        .press("save", &[])
        .await
        .assert(409, "Your edit is kept");
    seller.fetch(WIKI).await.assert_app();
    second.press("rebase:1", &[]).await.assert(200, "2 lost");
    second
        .press("save", &[])
        .await
        .assert(200, "Saved as version 2");
    let exported = world.command("rules export policies/staff").await.success();
    assert!(exported.contains("otherwise = \"require_approval\"") && exported.contains("inactive"));
}

#[tokio::test]
async fn only_what_the_file_marks_as_managed_can_be_changed() {
    let mut world = World::with(&format!("{OWNER}{MANAGED}")).await;
    let mut seller = world.signed_in("seller").await;
    let save = async |world: &World, text: &str| {
        std::fs::write(world.path("edit.toml"), text).unwrap();
        world.command("rules save policies/staff edit.toml").await
    };
    let open = "[policies.staff]\notherwise = 'approve'\n";
    save(&world, &format!("{open}approval.quorum = 1"))
        .await
        .assert_failure(1, "`approval` cannot be saved");
    save(&world, &format!("{open}[routes.wiki]\npublic = true"))
        .await
        .assert_failure(1, "and nothing else");
    save(&world, "[policies.staff]\notherwise = 'aprove'")
        .await
        .assert_failure(1, "aprove");
    assert!(world.audit("rules_changed").await.is_empty());
    save(&world, open).await.success();
    seller.fetch_until(WIKI, 200).await;

    world.restart(OWNER).await;
    world
        .browser("seller")
        .open(WIKI)
        .await
        .assert(403, "Access denied");
    save(&world, open).await.assert_failure(1, "managed = true");
    let mut editor = Editor::open(&world, "policies/staff", "").await;
    editor.page.assert(403, "managed = true");
    editor
        .browser
        .open(&format!("{CONSOLE}/rules/policies/staff"))
        .await
        .assert(200, "no-sales");
}

#[tokio::test]
async fn a_list_is_pasted_or_uploaded_and_checked_by_its_type() {
    let world = World::with(&format!(
        "{OWNER}lists.guests = {{ managed = true, type = 'email', values = ['someone@partner.example'] }}
        policies.staff.rules = [{{ action = 'approve', all = [{{ claim = 'email', in_list = 'guests' }}] }}]"
    ))
    .await;
    let mut partner = world.signed_in("partner").await;
    let mut seller = world.signed_in("seller").await;
    let mut editor = Editor::open(&world, "lists/guests", "").await;
    editor
        .press("preview", &[("values", "no address")])
        .await
        .assert(422, "no address");
    editor
        .press("preview", &[("values", " Partner@partner.example\r\n\r\n")])
        .await
        .assert(200, "2 gained");
    editor.press("save", &[]).await;
    partner.fetch(WIKI).await.assert_app();

    let mut editor = Editor::open(&world, "lists/guests", "").await;
    let part = |name: &str, value: &str| {
        format!("--b\r\nContent-Disposition: form-data; name={name}\r\n\r\n{value}\r\n")
    };
    let hidden = ["token", "draft", "base_version", "has_fields"]
        .map(|name| part(&format!("\"{name}\""), &editor.page.field(name)));
    let file = part(
        "\"file\"; filename=\"guests.csv\"",
        "\u{feff}Team;Mail\r\nSales;seller@example.com\r\n",
    );
    let body = [
        hidden.concat(),
        part("\"do\"", "preview"),
        part("\"column\"", "Mail"),
        file,
        "--b--\r\n".into(),
    ]
    .concat();
    let headers = [
        ("origin", "https://auth.test"),
        ("content-type", "multipart/form-data; boundary=b"),
    ];
    editor.page = editor
        .browser
        .request("POST", &editor.url, &headers, &body)
        .await;
    editor.page.assert(200, "2 gained").assert(200, "2 lost");
    editor.press("save", &[]).await;
    assert_eq!(
        (
            partner.fetch(WIKI).await.status,
            seller.fetch(WIKI).await.status
        ),
        (403, 200)
    );
}

#[tokio::test]
async fn a_changed_mapping_or_role_applies_to_sessions_that_are_open() {
    let world = World::with(&format!(
        "{OWNER}roles.auditor = {{ managed = true, permissions = [] }}
        providers.corp.roles = {{ managed = true, fallback = 'viewer', rules = [] }}"
    ))
    .await;
    let (mut colleague, refused) = world.colleague("colleague", &[]).await;
    assert_eq!(refused.status, 403);
    for (part, field) in [
        ("role-mappings/corp", ("fallback", "auditor")),
        ("roles/auditor", ("permission", "audit.read")),
    ] {
        Editor::open(&world, part, "")
            .await
            .press("save", &[field])
            .await
            .assert(200, "Saved as version 1");
    }
    colleague.open(CONSOLE).await.assert(200, "Audit trail");
    colleague.open(WIKI).await.assert_app();
    assert_eq!(
        world.app.take_one().header("x-doorward-role"),
        Some("auditor")
    );
}

#[tokio::test]
async fn the_preview_says_what_it_could_not_judge() {
    let world = World::with(&format!("{OWNER}{MANAGED}")).await;
    world.signed_in("unverified").await;
    let mut editor = Editor::open(&world, "policies/staff", "").await;
    assert!(
        !editor
            .press("preview", &[])
            .await
            .text
            .contains("Some rules")
    );
    editor.press("add", &[]).await;
    let writes = [
        ("open", "3"),
        ("gives", "approve"),
        ("row_claim", ""),
        ("row_operator", "the method is"),
        ("row_value", "POST"),
    ];
    editor
        .press("preview", &writes)
        .await
        .assert(200, "depend on the request");
    editor
        .press(
            "preview",
            &[&writes[..], &[("starts_at", "2999-01-01")]].concat(),
        )
        .await
        .assert(200, "start or end later");
}

#[tokio::test]
async fn saved_parts_that_no_longer_fit_the_file_are_named_and_mended_one_at_a_time() {
    let both = format!("{MANAGED}policies.other = {{ managed = true, otherwise = 'reject' }}\n");
    let world = World::with(&format!("{both}lists.gone.values = ['x']")).await;
    for name in ["staff", "other"] {
        let rules = "[{ action = 'approve', all = [{ claim = 'sub', in_list = 'gone' }] }]";
        std::fs::write(
            world.path("edit.toml"),
            format!("policies.{name}.rules = {rules}"),
        )
        .unwrap();
        world
            .command(&format!("rules save policies/{name} edit.toml"))
            .await
            .success();
    }
    world.write_config(&both);
    world
        .command("serve")
        .await
        .assert_failure(1, "do not fit this file: policies/other policies/staff");
    world
        .command("rules save policies/other edit.toml")
        .await
        .assert_failure(1, "gone");
    for name in ["staff", "other"] {
        world
            .command(&format!("rules restore policies/{name} 0"))
            .await
            .success();
    }
    world.command("users list").await.success();
}

#[tokio::test]
async fn a_ruleset_and_the_tenant_and_profile_mappings_are_saved_from_their_forms() {
    let world = World::with(&format!(
        "{OWNER}rulesets.team = {{ managed = true, rules = [{{ all = [{{ claim = 'groups', equals = 'nobody' }}] }}] }}
        policies.staff.rules = [{{ action = 'approve', all = [{{ ruleset = 'team' }}] }}]
        providers.corp.tenants = {{ managed = true, claim = 'groups' }}
        providers.corp.profile = {{ managed = true }}"
    ))
    .await;
    let mut seller = world.signed_in("seller").await;
    assert_eq!(seller.fetch(WIKI).await.status, 403);
    let rule = [
        ("open", "0"),
        ("row_claim", "groups"),
        ("row_operator", "equals"),
        ("row_value", "sales"),
    ];
    for (part, fields) in [
        ("rulesets/team", &rule[..]),
        ("tenant-mappings/corp", &[("claim", "sub")]),
        ("profiles/corp", &[("name", "email")]),
    ] {
        Editor::open(&world, part, "")
            .await
            .press("save", fields)
            .await
            .assert(200, "Saved as version 1");
    }
    seller.fetch(WIKI).await.assert_app();
    let seen = world.app.take_one();
    assert_eq!(
        ["x-doorward-tenants", "x-doorward-name"].map(|name| seen.header(name)),
        [Some("seller"), Some("seller@example.com")]
    );
}

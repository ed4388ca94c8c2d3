//! Reading a file of people, and the runs that must stop.

use serde_json::{Value, json};

use crate::harness::{App, PEOPLE, Provider, WIKI, World, eventually, hr_with, keep_to_sqlite};

fn crowd(count: usize) -> String {
    let rows =
        (1..=count).map(|number| format!("{number},seller{number}@example.com,,Sales,active\n"));
    format!(
        "id,email,manager,division,status\n{}",
        rows.collect::<String>()
    )
}

/// Gives the code that confirms it.
async fn assert_held(world: &World, people: &str, says: &str) -> String {
    let before = world.member_rows("sellers").await;
    world.write_people(people);
    let output = world.command("directory sync").await;
    output.assert_failure(1, says);
    assert_eq!(world.member_rows("sellers").await, before);
    output
        .stderr
        .split_once("--confirm ")
        .unwrap()
        .1
        .trim()
        .into()
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let rule = "rulesets.sellers.rules = [{ all = [{ attribute = 'division/etudes' }, { claim = 'start', less_than = 2027-02-01 }] }]";
    let world = World::with(&hr_with(&format!("sources.hr.path = 'people'\n{rule}"))).await;
    let clean = "id,email,division,status,start\n1,a@example.com,Études,active,2027-01-25\n2,b@example.com,Études,active,2027-03-01\n";
    let row = |id, email, start| json!({"id": id, "email": email, "division": "Études", "status": true, "start": start});
    let rows = [
        row(1, "a@example.com", "25 Jan 2027"),
        row(2, "b@example.com", "1 Mar 2027"),
    ];
    let spreadsheet = "\u{feff}Staff list;;;;\r\n\r\nID;Email;Division;Status;Start\r\n1; a@example.com ;ÉTUDES;Active;25/01/2027\r\n2;b@example.com;études;Yes;01/03/2027\r\n;;;;\r\n";
    for bytes in [
        clean.into(),
        spreadsheet.into(),
        format!("\u{feff}{}", clean.replace(',', "\t"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        clean.chars().map(|letter| letter as u8).collect::<Vec<_>>(),
        json!(rows).to_string().into(),
        format!("{:#}", json!({"count": 2, "employees": rows})).into(),
        format!("{}\n{}\n", rows[0], rows[1]).into(),
    ] {
        std::fs::write(world.path("people"), &bytes).unwrap();
        let said = world.command("directory sync").await.success();
        assert!(
            said.contains("0 deactivated, 0 removed; 2 active") && !said.contains("line"),
            "{said}"
        );
        assert_eq!(
            world.members("sellers").await,
            "a",
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[tokio::test]
async fn a_bad_row_is_reported_with_its_line_and_its_person_is_kept() {
    let world = World::with_people("").await;
    for (row, says) in [
        (
            "3,seller@example.com,2,Sales, North,active\n",
            "line 4: it has 6 cells where the header has 5",
        ),
        (
            ",seller@example.com,2,Legal,active\n",
            "line 4: its `id` is empty",
        ),
        (
            "3,seller@example.com,2,Legal,active\n3,rival@example.com,2,Sales,active\n",
            "line 5: its id `3` is also that of line 4",
        ),
    ] {
        let said = world
            .sync(&PEOPLE.replace("3,seller@example.com,2,Sales,active\n", row))
            .await;
        assert!(said.contains(says), "{said}");
        assert_eq!(world.members("sellers").await, "seller");
    }
    assert!(
        world
            .sync(&format!("{PEOPLE}4,not an address,2,Legal,active\n5,x@example.com,2,Legal,On leave\n"))
            .await
            .contains(
                "line 5: `not an address` is not an address\n  note: these states count as not active: `On leave`"
            )
    );
}

#[tokio::test]
async fn a_manager_cycle_is_reported_and_gives_nobody_a_manager() {
    let world = World::with_people(
        "rulesets.sellers.rules = [{ all = [{ manager = '1', indirect = true }] }]",
    )
    .await;
    assert_eq!(world.members("sellers").await, "engineer seller");
    let said = world
        .sync(&PEOPLE.replace("head@example.com,,", "head@example.com,2,"))
        .await;
    assert!(
        said.contains("a manager cycle: engineer@example.com, head@example.com"),
        "{said}"
    );
    assert_eq!(world.members("sellers").await, "");
}

#[tokio::test]
async fn a_large_removal_waits_for_the_confirmation_of_just_those_people() {
    let hook = App::start(false).await;
    let notify = format!(
        "notify.webhook = {{ url = '{}', secret = 'whsec_{}' }}",
        hook.url,
        "A".repeat(32)
    );
    let world = World::around(
        Provider::start().await,
        App::start(false).await,
        &hr_with(&notify),
    )
    .await;
    world.sync(&crowd(30)).await;
    // Exactly a fifth, and then more than a fifth but only five.
    for count in [24, 19] {
        world.sync(&crowd(count)).await;
    }
    let code = assert_held(&world, &crowd(13), "it would remove 6 of 19").await;
    let told = eventually("the webhook is called", async || hook.take().pop()).await;
    assert_eq!(
        serde_json::from_slice::<Value>(told.body.as_ref()).unwrap()["type"],
        "sync.held"
    );
    assert!(
        world
            .command("directory status")
            .await
            .success()
            .contains("held")
    );

    assert_held(&world, &crowd(12), "it would remove 7 of 19").await;
    world
        .command(&format!("directory sync --confirm {code}"))
        .await
        .assert_failure(1, "7 of 19");
    world.write_people(&crowd(13));
    world
        .command(&format!("directory sync --confirm {code}"))
        .await
        .success();
    assert_eq!(
        (
            world.member_rows("sellers").await.len(),
            world.audit("sync_stopped").await.len()
        ),
        (13, 1)
    );
}

#[tokio::test]
async fn an_empty_or_cut_off_file_changes_nothing() {
    let world = World::with(&hr_with("")).await;
    let whole = crowd(40);
    world.sync(&whole).await;
    let up_to = |end: &str| &whole[..whole.find(end).unwrap() + end.len()];
    for (people, says) in [
        ("", "it is empty"),
        (&crowd(0), "it is empty"),
        (up_to("seller40@exa"), "ends in the middle of line 41"),
        (
            up_to("seller39@example.com,,Sales,act"),
            "has lost its line end",
        ),
        (
            &whole.replace("40,seller40@example.com,,", "\"4"),
            "line 41 cannot be read, and may be one of them",
        ),
    ] {
        assert_held(&world, people, says).await;
    }
    world.write_people(&whole.replace("division", "department"));
    world
        .command("directory sync")
        .await
        .assert_failure(1, "there is no column `division`");
    assert!(
        world
            .sync(whole.trim_end())
            .await
            .contains("0 removed; 40 active")
    );

    world.write_config(&hr_with("sources.hr.path = 'people.json'"));
    world
        .command("directory sync")
        .await
        .assert_failure(1, "check the path");
    std::fs::write(world.path("people.json"), "[\n{\"id\": 1},\n{\"id\"").unwrap();
    world
        .command("directory sync")
        .await
        .assert_failure(1, "people.json:3: the JSON ends too soon");
    assert_eq!(world.member_rows("sellers").await.len(), 40);
}

#[tokio::test]
async fn several_sources_take_effect_together_or_not_at_all() {
    let world = World::with_people("").await;
    world.write_config(&hr_with(
        "sources.hr.primary = true\nsources.more = { type = 'file', path = 'more.csv' }",
    ));
    world.write_people(&PEOPLE.replace("Board", "Sales"));
    world
        .command("directory sync")
        .await
        .assert_failure(1, "more.csv");
    assert_eq!(world.members("sellers").await, "seller");
    std::fs::write(world.path("more.csv"), "id,email\n1,guest@example.com\n").unwrap();
    world.command("directory sync").await.success();
    assert_eq!(world.members("sellers").await, "head seller");
    world.write_config(&hr_with(""));
    assert_held(&world, PEOPLE, "no longer has this source").await;
}

#[tokio::test]
async fn a_sync_that_changes_nothing_writes_no_person_and_profiles_are_encrypted() {
    keep_to_sqlite();
    let world = World::with(&hr_with("")).await;
    let people =
        "id,email,division,status,salary\n1,a@example.com,Sales,active,confidential-figure\n";
    world.sync(people).await;
    let state = "SELECT generation + (SELECT latest FROM change_head) FROM directory_head";
    let before = world.sql(state).await;
    assert!(world.sync(people).await.contains("0 added, 0 changed"));
    assert_eq!(
        (world.sql(state).await, world.audit("synced").await.len()),
        (before, 1)
    );
    let stored = ["data/doorward.db", "data/doorward.db-wal"]
        .map(|name| std::fs::read(world.path(name)).unwrap())
        .concat();
    let holds = |text: &str| memchr::memmem::find(&stored, text.as_bytes()).is_some();
    assert!(holds("a@example.com") && !holds("confidential-figure"));
}

#[tokio::test]
async fn a_server_syncs_on_its_schedule() {
    let mut world = World::with_people("").await;
    world.restart(&hr_with("sources.hr.every = '1s'")).await;
    std::fs::write(world.path("new.csv"), PEOPLE.replace("Board", "Sales")).unwrap();
    std::fs::rename(world.path("new.csv"), world.path("people.csv")).unwrap();
    eventually("it has synced", async || {
        (world.members("sellers").await == "head seller").then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_file_past_the_limit_is_refused_by_its_name() {
    let world = World::with(&hr_with("limits.people = 20")).await;
    world.sync(&crowd(20)).await;
    world.write_people(&crowd(21));
    world
        .command("directory sync")
        .await
        .assert_failure(1, "`[limits] people`");
}

#[tokio::test]
async fn an_export_with_wrong_addresses_ids_or_states_is_held() {
    let world = World::with(&hr_with("sources.hr.inactive_when = 'terminated'")).await;
    let whole = format!("{}21,leaver@example.com,,Sales,terminated\n", crowd(20));
    world.sync(&whole).await;
    for (people, says) in [
        (
            whole.replace("@example.com", "@home.example"),
            "it would remove 20 of 20",
        ),
        (
            whole.replace("19,seller19@example.com,,Sales,active\n20,", "19,"),
            "an id must stay with its person",
        ),
        (
            whole.replace("active", "").replace("terminated", ""),
            "no record has a value for `status`",
        ),
        (
            whole.replace("terminated\n", "termin"),
            "has lost its line end",
        ),
    ] {
        assert_held(&world, &people, says).await;
    }
    assert!(
        world
            .sync(&whole.replace("terminated", "back"))
            .await
            .contains("21 active")
    );
}

#[tokio::test]
async fn a_value_that_cannot_be_stored_or_compared_is_named() {
    let rule = "rulesets.sellers.rules = [{ all = [{ claim = 'start', at_least = 2020-01-01 }] }]";
    let world = World::with(&hr_with(&format!(
        "sources.hr.path = 'people.json'\n{rule}"
    )))
    .await;
    let row = |id: usize, depth, start| {
        let nested = format!("{}{}", "[".repeat(depth), "]".repeat(depth));
        format!(
            r#"{{"id": {id}, "email": "p{id}@example.com", "division": "Sales", "status": 1, "start": "{start}", "x": {nested}}}"#
        )
    };
    std::fs::write(
        world.path("people.json"),
        [
            row(1, 32, "25/01/2021"),
            row(2, 126, "n/a"),
            row(3, 1, "43855"),
        ]
        .join("\n"),
    )
    .unwrap();
    let said = world.command("directory sync").await.success();
    assert!(
        said.contains("line 2: it nests deeper than the limit of 32")
            && said.contains(r#"with a date, and "n/a" is not a date (2 in all)"#),
        "{said}"
    );
    assert_eq!(world.members("sellers").await, "p1");
}

#[tokio::test]
async fn a_key_that_two_records_share_stays_with_the_one_that_had_it() {
    let world = World::with_people("").await;
    let said = world.sync(&format!("{PEOPLE}4,engineer@example.com,1,Sales,active\n5,twin@example.com,1,Sales,active\n6,twin@example.com,1,Sales,active\n")).await;
    assert!(
        said.contains("the ids 2, 4 share the key") && said.contains("is linked to none of them"),
        "{said}"
    );
    world.colleague("twin", &[]).await;
    for (user, status) in [("engineer", 403), ("twin", 403), ("seller", 200)] {
        assert_eq!(
            world.browser(user).open(WIKI).await.status,
            status,
            "{user}"
        );
    }
}

#[tokio::test]
async fn plain_ldap_is_refused_off_loopback() {
    let world = World::start().await;
    let source = |more: &str| {
        format!(
            "sources.people = {{ type = 'ldap', url = 'ldap://ldap.example.com', base = 'dc=example'{more} }}"
        )
    };
    world.write_config(&source(""));
    world.command("check").await.success();
    world.write_config(&source(", starttls = false"));
    world
        .command("check")
        .await
        .assert_failure(2, "in the clear");
}

#[tokio::test]
async fn two_rows_that_both_say_that_someone_has_left_make_a_leaver() {
    let world = World::with_people("sources.hr.removal_limit = '100%'").await;
    let ambiguous = format!("{PEOPLE}3,seller@example.com,2,Sales,terminated\n");
    assert!(
        world
            .sync(&ambiguous)
            .await
            .contains("keeps their previous record")
    );
    assert_eq!(world.members("sellers").await, "seller");

    world
        .sync(&ambiguous.replace("2,Sales,active", "1,Sales,terminated"))
        .await;
    assert_eq!(world.members("sellers").await, "");
}

#[tokio::test]
async fn an_address_that_two_people_share_names_neither_as_a_manager() {
    let world = World::with(&hr_with(
        "sources.hr.fields.key = 'id'
        directory.key = 'sub'
        sources.hr.removal_limit = '100%'
        rulesets.sellers.rules = [{ all = [{ manager = '4' }] }]",
    ))
    .await;
    let people = PEOPLE.replace(
        "seller@example.com,2",
        "seller@example.com,head@example.com",
    );
    world
        .sync(&format!("{people}4,head@example.com,,Board,active\n"))
        .await;
    assert_eq!(world.members("sellers").await, "");

    let people = people.replace(
        "1,head@example.com,,Board,active",
        "1,head@example.com,,Board,terminated",
    );
    world
        .sync(&format!("{people}4,head@example.com,,Board,active\n"))
        .await;
    assert_eq!(world.members("sellers").await, "seller");
}

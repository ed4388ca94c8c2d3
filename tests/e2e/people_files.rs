//! Numbers, truth values and totals in a people file, as spreadsheets write them.

use crate::harness::{PEOPLE, WIKI, World, hr_with};

const OPEN: &str = "{ action = 'approve', all = [{ claim = 'sub', present = true }] }";

/// The policy rejects whom `condition` holds for, and approves the rest.
async fn rejecting(condition: &str) -> World {
    World::with(&hr_with(&format!(
        "policies.staff.rules = [{{ action = 'reject', all = [{condition}] }}, {OPEN}]"
    )))
    .await
}

/// Syncs the seller's cell beside the head's, and gives what the sync said and whether the seller is rejected.
async fn judge(world: &World, [heads, sellers]: [&str; 2]) -> (String, bool) {
    let people = format!(
        "id;email;division;status;value\n1;head@example.com;A;active;{heads}\n3;seller@example.com;A;active;{sellers}\n"
    );
    let said = world.sync(&people).await;
    world.forget_cached().await;
    (said, world.browser("seller").open(WIKI).await.status == 403)
}

#[tokio::test]
async fn a_number_is_read_however_it_is_written_and_one_that_cannot_be_is_named_and_in_doubt() {
    let world = rejecting("{ source = 'hr', claim = 'value', at_least = 1000 }").await;
    let plain = [
        ("45,000.25", true),
        ("45000,25", true),
        ("45 000 €", true),
        ("999,5", false),
        ("(1,200.00)", false),
        ("", false),
    ];
    let settled = [
        (["0,5", "1,000"], false),
        (["0.5", "1,000"], true),
        (["0,5", "1.000"], true),
    ];
    for (cells, is_rejected) in plain
        .map(|(cell, is_rejected)| (["7", cell], is_rejected))
        .into_iter()
        .chain(settled)
    {
        let (said, rejected) = judge(&world, cells).await;
        assert!(
            rejected == is_rejected && !said.contains("line"),
            "{cells:?}: {said}"
        );
    }
    for (cell, error) in [
        ("#N/A", "a spreadsheet's error"),
        ("many", "not a number"),
        ("1.000", "decimal_mark"),
    ] {
        let (said, rejected) = judge(&world, ["7", cell]).await;
        assert!(
            rejected
                && ["line 3", "`value`", cell, error]
                    .iter()
                    .all(|part| said.contains(part)),
            "{cell}: {said}"
        );
    }
}

#[tokio::test]
async fn decimal_mark_settles_what_the_column_does_not() {
    for (mark, members) in [('.', "seller"), (',', "")] {
        let rules = "rulesets.paid.rules = [{ all = [{ claim = 'value', at_least = 1000 }] }]";
        let world = World::with(&hr_with(&format!(
            "{rules}\nsources.hr.decimal_mark = '{mark}'"
        )))
        .await;
        assert!(!judge(&world, ["7", "1,000"]).await.0.contains("line"));
        assert_eq!(world.members("paid").await, members);
    }
}

#[tokio::test]
async fn a_truth_value_is_read_in_any_language_and_an_error_is_in_doubt() {
    let world = rejecting("{ source = 'hr', claim = 'value', equals = true }").await;
    let cells = [
        ("TRUE", true),
        ("WAHR", true),
        ("Yes", true),
        ("FALSE", false),
        ("FAUX", false),
        ("#REF!", true),
        ("perhaps", true),
    ];
    for (cell, is_rejected) in cells {
        assert_eq!(judge(&world, ["TRUE", cell]).await.1, is_rejected, "{cell}");
    }
}

#[tokio::test]
async fn an_error_in_a_dimension_is_in_doubt_and_one_in_the_state_changes_nothing() {
    let world = rejecting("{ attribute = 'division/sales' }").await;
    let people = |division, status| {
        format!(
            "id,email,division,status\n1,head@example.com,Sales,active\n3,seller@example.com,{division},{status}\n"
        )
    };
    for (division, status, expected) in [
        ("Legal", "active", 200),
        ("Legal", "#N/A", 200),
        ("#N/A", "active", 403),
        ("Legal", "WAHR", 200),
    ] {
        let said = world.sync(&people(division, status)).await;
        assert_eq!(
            said.contains("line 3"),
            [division, status].contains(&"#N/A"),
            "{said}"
        );
        world.forget_cached().await;
        assert_eq!(
            world.browser("seller").open(WIKI).await.status,
            expected,
            "{division} {status}"
        );
    }
}

#[tokio::test]
async fn a_row_of_totals_is_no_person() {
    let world = World::with(&hr_with(
        "rulesets.all.rules = [{ all = [{ claim = 'id', present = true }] }]\nsources.hr.fields.state = '$REMOVE'",
    ))
    .await;
    let people =
        "id,email,division,pay\n1,head@example.com,Board,10\ntotal,total@example.com,Sales,20\n";
    for totals in [
        "Total,,,30",
        "Grand Total:,2 people,,30",
        ",,Summe,30",
        ",,,30",
        "TOTAL,30",
    ] {
        let said = world.sync(&format!("{people}{totals}\n")).await;
        assert!(
            said.contains("2 active") && !said.contains("line"),
            "{totals}: {said}"
        );
        assert_eq!(world.members("all").await, "head total");
    }
}

#[tokio::test]
async fn a_renamed_value_that_a_reject_names_holds_the_sync() {
    let world = rejecting("{ source = 'hr', claim = 'value', equals = 'External' }").await;
    assert!(judge(&world, ["Internal", "External"]).await.1);
    let people = std::fs::read_to_string(world.path("people.csv")).unwrap();
    world.write_people(&people.replace("External", "Contingent"));
    world
        .command("directory sync")
        .await
        .assert_failure(1, "value External");
    assert_eq!(world.browser("seller").open(WIKI).await.status, 403);
    assert!(!judge(&world, ["Internal", "Internal"]).await.1);
}

#[tokio::test]
async fn a_value_that_a_reject_names_holds_the_sync_when_it_is_blanked_or_merged_into_another() {
    let world = rejecting("{ source = 'hr', claim = 'value', equals = 'External' }").await;
    let people = |value: &str| {
        let externals = ["seller", "engineer"]
            .map(|name| format!("{name},{name}@example.com,A,active,{value}\n"));
        format!(
            "id,email,division,status,value\n1,head@example.com,A,active,Contingent\n{}",
            externals.concat()
        )
    };
    world.sync(&people("External")).await;
    for value in ["", "Contingent"] {
        world.write_people(&people(value));
        world
            .command("directory sync")
            .await
            .assert_failure(1, "value External");
    }
    world
        .sync(&people("External").replacen("External", "Contingent", 1))
        .await;
}

#[tokio::test]
async fn a_rule_that_comes_after_the_sync_misreads_no_cell() {
    let world = World::with(&hr_with("")).await;
    let cases = [
        ("equals = true", ["TRUE", "yes", "#N/A"], "FALSE"),
        ("at_least = 1000", ["45.000", "#REF!", "1000"], "45.5"),
    ];
    for (test, rejected, admitted) in cases {
        for cell in rejected.into_iter().chain([admitted]) {
            world.write_config(&hr_with(""));
            judge(&world, ["", cell]).await;
            let rule = format!(
                "{{ action = 'reject', all = [{{ source = 'hr', claim = 'value', {test} }}] }}"
            );
            world
                .reload(&hr_with(&format!(
                    "policies.staff.rules = [{rule}, {OPEN}]"
                )))
                .await;
            assert_eq!(
                world.browser("seller").open(WIKI).await.status == 200,
                cell == admitted,
                "{cell}"
            );
        }
    }
}

#[tokio::test]
async fn a_truth_value_is_read_in_a_dimension_too() {
    let world = rejecting("{ source = 'hr', claim = 'division', equals = true }").await;
    for (cell, status) in [("FALSE", 200), ("TRUE", 403)] {
        world
            .sync(&format!(
                "id,email,division,status\n3,seller@example.com,{cell},active\n"
            ))
            .await;
        world.forget_cached().await;
        assert_eq!(
            world.browser("seller").open(WIKI).await.status,
            status,
            "{cell}"
        );
    }
}

#[tokio::test]
async fn a_manager_that_cannot_be_read_is_in_doubt_and_holds_the_sync_that_loses_it() {
    let world = rejecting("{ manager = 'head@example.com' }").await;
    let people = |manager| {
        PEOPLE.replace(
            "seller@example.com,2",
            &format!("seller@example.com,{manager}"),
        )
    };
    for (manager, status) in [("#N/A", 403), ("2", 200)] {
        world.sync(&people(manager)).await;
        world.forget_cached().await;
        assert_eq!(
            world.browser("seller").open(WIKI).await.status,
            status,
            "{manager}"
        );
    }
    world.write_people(&people("#N/A"));
    world
        .command("directory sync")
        .await
        .assert_failure(1, "by their manager");
}

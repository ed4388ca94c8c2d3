//! `backup` and `restore`.

use std::os::unix::fs::PermissionsExt;

use crate::harness::{App, CONSOLE, OWNER, Provider, WIKI, World, hr_with, keep_to_sqlite};

async fn everything(world: &World) -> Vec<String> {
    let mut outputs = Vec::new();
    for command in [
        "users list",
        "sessions list",
        "requests list --all",
        "grants list",
        "rulesets members sellers --all",
    ] {
        outputs.push(world.command(&format!("{command} --json")).await.success());
    }
    outputs
}

#[tokio::test]
async fn a_backup_taken_while_serving_fills_another_store_that_is_being_served() {
    let settings = "policies.staff.otherwise = 'require_approval'";
    let world = World::with_people(settings).await;
    let mut seller = world.signed_in("seller").await;
    let mut partner = world.partner("guest").await;
    world
        .command("requests approve guest@partner.example")
        .await
        .success();
    world.command("backup copy.db").await.success();
    world
        .command("backup copy.db")
        .await
        .assert_failure(1, "exists");

    let issuer = format!(
        "{settings}\nproviders.corp.issuer = '{}'",
        world.provider.issuer
    );
    let other = World::around(
        Provider::start().await,
        App::start(false).await,
        &hr_with(&issuer),
    )
    .await;
    other
        .command(&format!("restore {}", world.path("copy.db").display()))
        .await
        .success();
    assert_eq!(everything(&other).await, everything(&world).await);
    for browser in [&mut seller, &mut partner] {
        browser.doorward = other.doorward.address();
        browser.fetch_until(WIKI, 200).await;
    }
    assert_eq!(
        (
            other.audit("approved").await.len(),
            other.audit("restored").await.len()
        ),
        (1, 1)
    );
}

#[tokio::test]
async fn a_restore_that_is_in_doubt_changes_nothing() {
    let world = World::with_people("").await;
    world.signed_in("seller").await;
    let before = everything(&world).await;
    world.command("backup copy.db").await.success();
    let mut later = world.signed_in("engineer").await;
    let now = everything(&world).await;
    let whole = std::fs::read(world.path("copy.db")).unwrap();
    world
        .command("restore copy.db")
        .await
        .assert_failure(1, "give --replace");
    for (bytes, says) in [
        (&whole[..whole.len() / 2], "damaged or cut off"),
        (b"", "not a backup"),
        (b"id,email\n", "not a backup"),
    ] {
        std::fs::write(world.path("wrong.db"), bytes).unwrap();
        world
            .command("restore wrong.db --replace")
            .await
            .assert_failure(1, says);
    }
    std::fs::write(world.path("keyless.db"), &whole).unwrap();
    world.write_config(&hr_with(&format!("server.secret = '{}'", "x".repeat(32))));
    world
        .command("restore keyless.db --replace")
        .await
        .assert_failure(1, "keyless.db.key");
    world.write_config(&hr_with(""));
    assert_eq!(everything(&world).await, now);

    world
        .command("restore keyless.db --replace")
        .await
        .success();
    assert_eq!(
        (
            everything(&world).await,
            std::fs::read(world.path("keyless.db")).unwrap()
        ),
        (before, whole)
    );
    later.fetch_until(WIKI, 401).await;
}

#[tokio::test]
async fn a_newer_store_is_neither_opened_nor_replaced() {
    let world = World::start().await;
    world.command("backup copy.db").await.success();
    world
        .sql("INSERT INTO migrations (version) VALUES (999)")
        .await;
    for command in [
        "users list",
        "backup other.db",
        "restore copy.db --replace",
        "serve",
    ] {
        world
            .command(command)
            .await
            .assert_failure(1, "has format 999");
    }
    assert_eq!(
        world.sql("SELECT MAX(version) FROM migrations").await,
        Some(999)
    );
}

#[tokio::test]
async fn sqlite_files_and_backups_are_private_to_their_owner() {
    keep_to_sqlite();
    let mut world = World::with_people("").await;
    let files = ["doorward.db", "doorward.db-wal", "secret.key"]
        .map(|name| world.path(&format!("data/{name}")));
    files
        .iter()
        .for_each(|file| std::fs::set_permissions(file, PermissionsExt::from_mode(0o666)).unwrap());
    world.restart(&hr_with("")).await;
    world.command("backup copy.db").await.success();
    let inside = ["data", "data/turns"]
        .into_iter()
        .flat_map(|folder| std::fs::read_dir(world.path(folder)).unwrap());
    for file in inside
        .map(|entry| entry.unwrap().path())
        .chain(["data", "copy.db", "copy.db.key"].map(|name| world.path(name)))
    {
        assert_eq!(
            file.metadata().unwrap().permissions().mode() & 0o077,
            0,
            "{file:?}"
        );
    }
}

#[tokio::test]
async fn a_restore_leaves_the_seat_with_the_present_administrator() {
    let world = World::with(OWNER).await;
    let (mut former, console) = world.at_console("engineer").await;
    console.assert(200, "Queue");
    world.command("backup copy.db").await.success();
    world.colleague("successor", &[]).await;
    world
        .command("users transfer-admin successor@example.com")
        .await
        .success();
    world.command("restore copy.db --replace").await.success();
    world.forget_cached().await;
    former
        .open(CONSOLE)
        .await
        .assert(403, "no permissions in the console");
    world.at_console("successor").await.1.assert(200, "Queue");
}

#[tokio::test]
async fn a_file_with_a_write_ahead_log_beside_it_is_not_restored_whatever_its_name() {
    let world = World::start().await;
    world.command("backup copy.sqlite").await.success();
    let restore = format!("restore {}", world.path("copy.sqlite").display());
    let other = World::start().await;
    std::fs::write(world.path("copy.sqlite-wal"), "newer changes").unwrap();
    other
        .command(&restore)
        .await
        .assert_failure(1, "in use, or was not closed");
    std::fs::remove_file(world.path("copy.sqlite-wal")).unwrap();
    other.command(&restore).await.success();
}

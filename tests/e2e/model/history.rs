//! The things that can happen. A step that does not apply does nothing, so any part of a history is a history.

use fastrand::Rng;

use super::state::Model;

/// The first three are the company's, and in its directory. The last signs in at the partner's provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Account {
    First,
    Second,
    Third,
    Partner,
}

pub const ACCOUNTS: [Account; 4] = [
    Account::First,
    Account::Second,
    Account::Third,
    Account::Partner,
];

impl Account {
    pub fn is_employee(self) -> bool {
        self != Self::Partner
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Group {
    Staff,
    Leads,
    Contractors,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// For staff who are no contractors, and never with DELETE.
    Wiki,
    /// For the company's provider, after two leads have approved.
    Vault,
    /// Public, or like the wiki.
    Board,
}

pub const ROUTES: [Route; 3] = [Route::Wiki, Route::Vault, Route::Board];

/// In minutes. No sum of them comes within five minutes of a limit, so real time cannot tip the balance.
const JUMPS: [i64; 3] = [41, 181, 421];

#[derive(Clone, Copy, Debug)]
pub enum Step {
    SignIn(Account),
    SignOut(Account),
    RevokeSessions(Account),
    /// At the provider, which adds them to the group or takes them out.
    ChangeGroup(Account, Group),
    /// At the provider, to an address that the directory does not have, or back.
    ChangeAddress(Account),
    /// The provider begins to refuse their refresh tokens, in the form with this number, or stops.
    Withdraw(Account, usize),
    Vote {
        voter: Account,
        requester: Account,
    },
    ApproveByCommand(Account),
    RevokeGrant(Account),
    /// By their address, an alias in the directory, or a user name that only their claims have.
    Block {
        account: Account,
        is_timed: bool,
    },
    Unblock(Account),
    /// A sync deactivates them, or brings them back.
    Sync(Account),
    /// A sync marks them as external, which a rule rejects, or takes that back.
    Reclassify(Account),
    CreateToken {
        owner: Account,
        only: Option<Route>,
    },
    OpenStream(Account, Route),
    /// It protects the board, or makes it public again.
    Reload,
    Restart,
    BackUp,
    Restore,
    /// The database goes back to the backup, and doorward is not told.
    Rewind,
    MoveClock {
        minutes: i64,
    },
    /// A stranger sends them the provider's link from a sign-in of the stranger's own, and then opens their callback.
    BorrowCallback(Account),
    /// A stranger has their browser take a hand-off with the stranger's mark, and reads its code on the way.
    ReadHandOff(Account),
    /// They sign in a connection to the app with NTLM.
    Handshake(Account),
}

/// Most steps that would change nothing are left out, or few histories would get as far as a quorum.
pub fn random(seed: u64, length: usize, may_move_clock: bool) -> Vec<Step> {
    let mut random = Rng::with_seed(seed);
    let mut model = Model::at_start();
    let mut history = Vec::new();
    while history.len() < length {
        let step = any_step(&mut random, &model);
        let before = model.clone();
        let is_probe = matches!(
            step,
            Step::Restart | Step::BorrowCallback(_) | Step::ReadHandOff(_) | Step::Handshake(_)
        );
        model.take(step);
        let is_possible = may_move_clock || !matches!(step, Step::MoveClock { .. });
        if is_possible && (model != before || is_probe || random.u8(..10) == 0) {
            history.push(step);
        } else {
            model = before;
        }
    }
    history
}

fn any_step(random: &mut Rng, model: &Model) -> Step {
    let [account, other] = [(); 2].map(|()| ACCOUNTS[random.usize(..4)]);
    let route = ROUTES[random.usize(..3)];
    match random.u8(..100) {
        0..20 if !model.is_signed_in(account) || random.u8(..8) == 0 => Step::SignIn(account),
        0..36 => Step::Vote {
            voter: account,
            requester: other,
        },
        36..38 => Step::SignOut(account),
        38..40 => Step::RevokeSessions(account),
        40..45 => Step::ChangeGroup(
            account,
            [Group::Staff, Group::Leads, Group::Contractors][random.usize(..3)],
        ),
        45..48 => Step::ChangeAddress(account),
        48..52 => Step::Withdraw(account, random.usize(..super::deployment::REFUSALS.len())),
        52..56 => Step::ApproveByCommand(account),
        56..58 => Step::RevokeGrant(account),
        58..61 => Step::Block {
            account,
            is_timed: random.bool(),
        },
        61..68 => Step::Unblock(account),
        68..70 => Step::Reclassify(account),
        70..74 if model.has_left(account) || random.bool() => Step::Sync(account),
        70..76 => Step::CreateToken {
            owner: account,
            only: random.bool().then_some(route),
        },
        76..82 => Step::OpenStream(account, route),
        82..85 => Step::Reload,
        85..86 => Step::Restart,
        86..88 => Step::BackUp,
        88..90 => Step::Restore,
        90..92 => Step::Rewind,
        92..97 => Step::MoveClock {
            minutes: JUMPS[[0, 0, 0, 1, 1, 2][random.usize(..6)]],
        },
        97 => Step::BorrowCallback(account),
        98 => Step::ReadHandOff(account),
        _ => Step::Handshake(account),
    }
}

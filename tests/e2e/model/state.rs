//! Who may get in. This is written from the manual, and shares no code with doorward. Times are in minutes.

use std::collections::{BTreeMap, BTreeSet};

use super::history::{ACCOUNTS, Account, Group, Route, Step};

pub const LIFETIME: i64 = 12 * 60;
pub const IDLE: i64 = 6 * 60;
pub const RECHECK: i64 = 30;
pub const GRANT_FOR: i64 = 8 * 60;
pub const TIMED_BLOCK: i64 = 2 * 60;
pub const QUORUM: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Credential {
    Nothing,
    Cookie(Account),
    /// A JWT that names them as staff.
    Bearer(Account),
    /// By the order of their making. Each names its holder as staff.
    Token(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Admitted,
    SignInNeeded,
    Rejected,
    Held,
}

#[derive(Clone, PartialEq)]
pub struct Claims {
    pub groups: BTreeSet<Group>,
    pub has_new_address: bool,
}

impl Default for Claims {
    fn default() -> Self {
        Self {
            groups: [Group::Staff, Group::Leads].into(),
            has_new_address: false,
        }
    }
}

#[derive(Clone, PartialEq)]
struct Session {
    account: Account,
    began_at: i64,
    checked_at: i64,
    used_at: i64,
}

#[derive(Clone, PartialEq)]
enum Fate {
    Pending,
    Granted {
        until: i64,
    },
    /// It was closed, or its grant was revoked.
    Closed {
        was_granted: bool,
    },
}

#[derive(Clone, PartialEq)]
struct Request {
    account: Account,
    votes: BTreeSet<Account>,
    fate: Fate,
}

/// What a backup holds.
#[derive(Clone, Default, PartialEq)]
struct Store {
    /// As the provider last told doorward.
    claims: [Claims; 4],
    sessions: BTreeMap<usize, Session>,
    /// By its number: a token's owner, and its only route.
    tokens: BTreeMap<usize, (Account, Option<Route>)>,
    requests: Vec<Request>,
    blocked_until: [i64; 4],
    leavers: BTreeSet<Account>,
    externals: BTreeSet<Account>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Model {
    pub now: i64,
    pub at_provider: [Claims; 4],
    pub withdrawn: BTreeSet<Account>,
    pub is_board_protected: bool,
    pub tokens_made: usize,
    /// Each that is open, with what it was opened by.
    pub streams: Vec<(Account, Route, Credential)>,
    /// The number of the session that each one's browser has cookies for.
    browsers: [Option<usize>; 4],
    sign_ins: usize,
    store: Store,
    backup: Option<Store>,
}

impl Model {
    /// Before the first step. Every credential has been tried once.
    pub fn at_start() -> Self {
        let mut model = Self::default();
        model.take(Step::Restart);
        model
    }

    pub fn answer(&self, credential: Credential, route: Route) -> Answer {
        if route == Route::Board && !self.is_board_protected {
            return Answer::Admitted;
        }
        let staff = BTreeSet::from([Group::Staff]);
        let (account, groups, is_accepted) = match credential {
            Credential::Cookie(account) if self.is_signed_in(account) => (
                account,
                &self.store.claims[account as usize].groups,
                account.is_employee() || route != Route::Vault,
            ),
            Credential::Bearer(account) if route != Route::Board => (account, &staff, true),
            Credential::Token(number)
                if let Some((owner, only)) = self.store.tokens.get(&number) =>
            {
                (
                    *owner,
                    &staff,
                    route != Route::Vault && only.is_none_or(|only| only == route),
                )
            }
            _ => return Answer::SignInNeeded,
        };
        match route {
            _ if self.is_external(account) && !matches!(credential, Credential::Token(_)) => {
                Answer::Rejected
            }
            _ if self.is_barred(account)
                || !is_accepted
                || groups.contains(&Group::Contractors) =>
            {
                Answer::Rejected
            }
            Route::Vault if self.has_grant(account) => Answer::Admitted,
            Route::Vault => Answer::Held,
            _ if groups.contains(&Group::Staff) => Answer::Admitted,
            _ => Answer::Rejected,
        }
    }

    pub fn answer_at_console(&self, account: Account) -> Answer {
        match (self.is_signed_in(account), self.is_approver(account)) {
            (false, _) => Answer::SignInNeeded,
            (true, true) => Answer::Admitted,
            (true, false) => Answer::Rejected,
        }
    }

    pub fn is_signed_in(&self, account: Account) -> bool {
        self.browsers[account as usize]
            .is_some_and(|number| self.store.sessions.contains_key(&number))
    }

    pub fn has_left(&self, account: Account) -> bool {
        self.store.leavers.contains(&account)
    }

    pub fn is_external(&self, account: Account) -> bool {
        self.store.externals.contains(&account)
    }

    pub fn is_blocked(&self, account: Account) -> bool {
        self.now < self.store.blocked_until[account as usize]
    }

    pub fn is_barred(&self, account: Account) -> bool {
        self.is_blocked(account) || self.has_left(account)
    }

    pub fn has_backup(&self) -> bool {
        self.backup.is_some()
    }

    pub fn has_grant(&self, account: Account) -> bool {
        let is_in_force =
            |fate: &Fate| matches!(fate, Fate::Granted { until } if self.now < *until);
        self.store
            .requests
            .iter()
            .any(|request| request.account == account && is_in_force(&request.fate))
    }

    /// How many have approved their request, if they have one pending.
    pub fn votes_for(&self, account: Account) -> Option<usize> {
        self.pending(account)
            .map(|place| self.store.requests[place].votes.len())
    }

    /// What a stream that they opened now would be opened by.
    pub fn stream_credential(&self, account: Account, route: Route) -> Option<Credential> {
        let is_public = route == Route::Board && !self.is_board_protected;
        let credential = if is_public {
            Credential::Nothing
        } else {
            Credential::Cookie(account)
        };
        let is_open = self
            .streams
            .iter()
            .any(|stream| (stream.0, stream.1) == (account, route));
        Some(credential).filter(|_| !is_open && self.answer(credential, route) == Answer::Admitted)
    }

    fn is_approver(&self, account: Account) -> bool {
        account.is_employee()
            && !self.is_barred(account)
            && self.store.claims[account as usize]
                .groups
                .contains(&Group::Leads)
    }

    fn pending(&self, account: Account) -> Option<usize> {
        self.store
            .requests
            .iter()
            .position(|request| request.account == account && request.fate == Fate::Pending)
    }

    /// The step, and then whatever follows from every credential being tried.
    pub fn take(&mut self, step: Step) {
        self.apply(step);
        self.use_sessions();
        for account in ACCOUNTS.into_iter().filter(|account| account.is_employee()) {
            // Their bearer JWT is always there to be held.
            if self.answer(Credential::Bearer(account), Route::Vault) == Answer::Held
                && self.pending(account).is_none()
            {
                self.store.requests.push(Request {
                    account,
                    votes: BTreeSet::new(),
                    fate: Fate::Pending,
                });
            }
        }
        let streams =
            std::mem::take(&mut self.streams)
                .into_iter()
                .filter(|(account, route, credential)| {
                    let is_anyones = *credential == Credential::Nothing;
                    let still_counts =
                        is_anyones || (self.is_signed_in(*account) && !self.is_barred(*account));
                    still_counts && self.answer(*credential, *route) == Answer::Admitted
                });
        self.streams = streams.collect();
    }

    fn apply(&mut self, step: Step) {
        match step {
            Step::SignIn(account) if !self.withdrawn.contains(&account) => self.sign_in(account),
            Step::SignOut(account) => self
                .store
                .sessions
                .retain(|number, _| Some(*number) != self.browsers[account as usize]),
            Step::RevokeSessions(account) => self
                .store
                .sessions
                .retain(|_, session| session.account != account),
            Step::ChangeGroup(account, group) => {
                toggle(&mut self.at_provider[account as usize].groups, group)
            }
            Step::ChangeAddress(account) if account.is_employee() => {
                self.at_provider[account as usize].has_new_address ^= true
            }
            Step::Withdraw(account, _) => toggle(&mut self.withdrawn, account),
            Step::Vote { voter, requester }
                if self.answer_at_console(voter) == Answer::Admitted =>
            {
                self.vote(voter, requester)
            }
            Step::ApproveByCommand(account) if let Some(place) = self.pending(account) => {
                self.store.requests[place].fate = Fate::Granted {
                    until: self.now + GRANT_FOR,
                };
            }
            Step::RevokeGrant(account) if self.has_grant(account) => {
                self.close_requests(account, false)
            }
            Step::Block { account, is_timed } => {
                self.store.blocked_until[account as usize] = if is_timed {
                    self.now + TIMED_BLOCK
                } else {
                    i64::MAX
                };
                self.end_entitlements(account);
            }
            Step::Unblock(account) if self.is_blocked(account) => {
                self.store.blocked_until[account as usize] = 0
            }
            Step::Sync(account) if account.is_employee() => {
                toggle(&mut self.store.leavers, account);
                if self.has_left(account) {
                    self.store
                        .sessions
                        .retain(|_, session| session.account != account);
                    self.end_entitlements(account);
                }
            }
            Step::Reclassify(account) if account.is_employee() => {
                toggle(&mut self.store.externals, account)
            }
            Step::CreateToken { owner, only } if !self.is_barred(owner) => {
                self.store.tokens.insert(self.tokens_made, (owner, only));
                self.tokens_made += 1;
            }
            Step::OpenStream(account, route) => {
                self.streams.extend(
                    self.stream_credential(account, route)
                        .map(|credential| (account, route, credential)),
                );
            }
            Step::Reload => self.is_board_protected ^= true,
            Step::Restart => self.streams.clear(),
            Step::BackUp => self.backup = Some(self.store.clone()),
            Step::Restore if let Some(backup) = self.backup.clone() => self.restore(backup),
            Step::Rewind if let Some(backup) = self.backup.clone() => self.store = backup,
            Step::MoveClock { minutes } => self.now += minutes,
            _ => {}
        }
    }

    fn sign_in(&mut self, account: Account) {
        let session = Session {
            account,
            began_at: self.now,
            checked_at: self.now,
            used_at: self.now,
        };
        self.store.sessions.insert(self.sign_ins, session);
        self.store.claims[account as usize] = self.at_provider[account as usize].clone();
        self.browsers[account as usize] = Some(self.sign_ins);
        self.sign_ins += 1;
        self.streams.retain(|stream| stream.0 != account);
    }

    /// Each browser makes a request, which ends its session or keeps it up.
    fn use_sessions(&mut self) {
        for (place, number) in self.browsers.into_iter().enumerate() {
            let Some((number, mut session)) =
                number.and_then(|number| self.store.sessions.remove_entry(&number))
            else {
                continue;
            };
            let is_due = self.now >= session.checked_at + RECHECK;
            if self.now >= session.began_at + LIFETIME
                || self.now >= session.used_at + IDLE
                || (is_due && self.withdrawn.contains(&session.account))
            {
                continue;
            }
            if is_due {
                session.checked_at = self.now;
                self.store.claims[place] = self.at_provider[place].clone();
            }
            self.store.sessions.insert(
                number,
                Session {
                    used_at: self.now,
                    ..session
                },
            );
        }
    }

    fn vote(&mut self, voter: Account, requester: Account) {
        let Some(place) = self.pending(requester).filter(|_| voter != requester) else {
            return;
        };
        let mut votes = self.store.requests[place].votes.clone();
        votes.retain(|earlier| self.is_approver(*earlier));
        if votes.insert(voter) {
            let fate = if votes.len() >= QUORUM {
                Fate::Granted {
                    until: self.now + GRANT_FOR,
                }
            } else {
                Fate::Pending
            };
            self.store.requests[place] = Request {
                account: requester,
                votes,
                fate,
            };
        }
    }

    fn close_requests(&mut self, account: Account, pending_too: bool) {
        for request in self
            .store
            .requests
            .iter_mut()
            .filter(|request| request.account == account)
        {
            match request.fate {
                Fate::Granted { .. } => request.fate = Fate::Closed { was_granted: true },
                Fate::Pending if pending_too => request.fate = Fate::Closed { was_granted: false },
                _ => {}
            }
        }
    }

    fn end_entitlements(&mut self, account: Account) {
        self.close_requests(account, true);
        self.store.tokens.retain(|_, (owner, _)| *owner != account);
        for request in self
            .store
            .requests
            .iter_mut()
            .filter(|request| request.fate == Fate::Pending)
        {
            request.votes.remove(&account);
        }
    }

    /// What has ended since the backup stays ended.
    fn restore(&mut self, mut restored: Store) {
        let present = &self.store;
        restored
            .sessions
            .retain(|number, _| present.sessions.contains_key(number));
        restored
            .tokens
            .retain(|number, _| present.tokens.contains_key(number));
        for (request, later) in restored.requests.iter_mut().zip(&present.requests) {
            match (&request.fate, &later.fate) {
                (Fate::Granted { .. }, Fate::Closed { .. })
                | (Fate::Pending, Fate::Closed { was_granted: false }) => {
                    request.fate = later.fate.clone();
                }
                (Fate::Pending, _) => request.votes.retain(|voter| later.votes.contains(voter)),
                _ => {}
            }
        }
        for (until, later) in restored.blocked_until.iter_mut().zip(present.blocked_until) {
            *until = later.max(*until);
        }
        self.store = restored;
    }
}

fn toggle<T: Ord>(set: &mut BTreeSet<T>, item: T) {
    if !set.remove(&item) {
        set.insert(item);
    }
}

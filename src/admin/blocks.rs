//! Creates, lists and lifts blocks.
//!
//! A block keeps someone out whatever the rules say. It is on an address, and is also attached to
//! the ids of the users (accounts that have signed in) and people (entries of the directory) who
//! are found to have that address, so that they stay blocked if their address changes.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::known_users::{BATCH, KnownUser};
use super::views::Block;
use super::{Admin, Invalid, NotFound, Result};
use crate::approval;
use crate::authn::login::Identity;
use crate::authn::session::blockable_names;
use crate::base::blocking::run_blocking;
use crate::base::time::after;
use crate::config::Permission;
use crate::store::{BlockRow, KnownNames, NewBlock, Page, Paging};

/// This allows 64 bytes for the local part, one for the `@` and 255 for the domain.
const MAX_ADDRESS_LENGTH: usize = 320;

/// A user or an address, with every name and id that the store links to it.
pub(super) struct BlockTarget {
    /// The name that lists of blocks show: the address, or else the user's subject.
    name: String,
    /// The address in lower case, or `None` for a user who has none.
    pub email: Option<String>,
    pub whom: KnownNames,
}

/// Every block in force, for judging many users at once.
pub(super) struct BlockList {
    /// When the last block ends, keyed by address and by the id of a user or a person.
    ends: HashMap<String, Timestamp>,
}

impl BlockList {
    /// Returns when the last block on the id or on any of `other_names` ends, or `None` if there is
    /// no block. A block with no expiry ends at `Timestamp::MAX`.
    pub fn blocked_until(&self, user_id: &str, other_names: &[String]) -> Option<Timestamp> {
        other_names
            .iter()
            .map(String::as_str)
            .chain([user_id])
            .filter_map(|name| self.ends.get(name))
            .copied()
            .max()
    }
}

impl Admin {
    /// Blocks someone for `length`, or until the block is lifted. `wanted` is a user's id or
    /// subject, or an address, with which nobody need have signed in yet.
    pub async fn block(
        &self,
        wanted: &str,
        length: Option<Duration>,
        reason: Option<&str>,
    ) -> Result<Block> {
        self.require(Permission::ManageUsers)?;
        let reason = approval::remark("reason", reason).map_err(Invalid::Remark)?;
        let BlockTarget { name, email, whom } = self.resolve_target(wanted).await?;
        if self
            .actor
            .user_id
            .as_ref()
            .is_some_and(|own| whom.user_ids.contains(own))
        {
            return Err(Invalid::SelfBlock.into());
        }
        let new = NewBlock {
            name: &name,
            email: email.as_deref(),
            whom: &whom,
            reason: reason.as_deref(),
            expires_at: length.map(|length| after(self.now, length)),
        };
        let row = self
            .store
            .blocks()
            .block(&new, &self.actor, self.now)
            .await?;
        // Claims cannot be decrypted without the master secret, and its lack must not prevent a
        // block.
        if let Some(email) = email.filter(|_| self.sealer.is_some()) {
            self.apply_block_to_claimants(email).await?;
        }
        Ok(self.describe_blocks(vec![row]).await?.remove(0))
    }

    /// Applies a block to the users who have its address only in their encrypted claims. They then
    /// lose their grants and tokens even if they make no request before the block is lifted.
    async fn apply_block_to_claimants(&self, email: String) -> Result<()> {
        let mut paging = Paging::first(BATCH);
        loop {
            let page = self.store.users().list(&paging).await?;
            let users = self.load_known_users(page.rows).await?;
            let config = Arc::clone(&self.config);
            let wanted = email.clone();
            let find = move || {
                let claims_it = |user: &&KnownUser| {
                    Identity::of_user(&config, &user.row.person, &user.claims)
                        .is_some_and(|identity| blockable_names(&identity, &[]).contains(&wanted))
                };
                Result::Ok(
                    users
                        .iter()
                        .filter(claims_it)
                        .map(|user| user.row.id.clone())
                        .collect::<Vec<_>>(),
                )
            };
            // `blocked_until` is called for its side effect: it attaches the block to the user.
            for user_id in run_blocking(find).await? {
                self.store
                    .blocks()
                    .blocked_until(&user_id, std::slice::from_ref(&email), self.now)
                    .await?;
            }
            paging.after = page.next;
            if paging.after.is_none() {
                return Ok(());
            }
        }
    }

    /// Lifts the blocks on someone. `wanted` is as for `block`, or a block's id. The grants and
    /// tokens that a block ended do not come back.
    pub async fn unblock(&self, wanted: &str) -> Result<Vec<Block>> {
        self.require(Permission::ManageUsers)?;
        let mut rows = self.store.blocks().list(&Paging::ALL, self.now).await?.rows;
        rows.retain(|row| row.id == wanted);
        if rows.is_empty() {
            rows = self.blocks_to_lift(wanted).await?;
        }
        if rows.is_empty() {
            return Err(NotFound::Block {
                wanted: wanted.into(),
            }
            .into());
        }
        let lifted = self.describe_blocks(rows.clone()).await?;
        self.store
            .blocks()
            .unblock(&rows, &self.actor, self.now)
            .await?;
        Ok(lifted)
    }

    pub async fn blocks(&self, paging: &Paging) -> Result<Page<Block>> {
        self.require(Permission::ReadUsers)?;
        let Page { rows, next } = self.store.blocks().list(paging, self.now).await?;
        Ok(Page {
            rows: self.describe_blocks(rows).await?,
            next,
        })
    }

    pub(super) async fn load_block_list(&self) -> Result<BlockList> {
        let rows = self.store.blocks().list(&Paging::ALL, self.now).await?.rows;
        let blocked_ids = if rows.is_empty() {
            Vec::new()
        } else {
            self.store.blocks().blocked_ids().await?
        };
        let by_id: HashMap<_, _> = rows.iter().map(|row| (&row.id, row.ends_at())).collect();
        let of_users = blocked_ids
            .into_iter()
            .filter_map(|(block_id, holder_id, _)| Some((holder_id, *by_id.get(&block_id)?)));
        let of_addresses = rows
            .iter()
            .filter_map(|row| Some((row.email.clone()?, row.ends_at())));
        let mut ends = HashMap::new();
        for (name, end) in of_users.chain(of_addresses) {
            ends.entry(name)
                .and_modify(|known: &mut Timestamp| *known = end.max(*known))
                .or_insert(end);
        }
        Ok(BlockList { ends })
    }

    /// Finds whom a block on `wanted` would cover. Text with an `@` is an address, which need not
    /// be known. Any other text must be a user's id or subject.
    pub(super) async fn resolve_target(&self, wanted: &str) -> Result<BlockTarget> {
        let wanted = wanted.trim();
        if wanted.contains('@') {
            // A list or a pattern would be taken as one address, and so would block nobody.
            let is_forbidden = |letter: char| {
                letter.is_whitespace() || letter.is_control() || ",;<>*".contains(letter)
            };
            if wanted.len() > MAX_ADDRESS_LENGTH
                || wanted.contains(is_forbidden)
                || wanted.starts_with('@')
                || wanted.ends_with('@')
            {
                return Err(Invalid::MalformedAddress.into());
            }
            let email = wanted.to_ascii_lowercase();
            return Ok(BlockTarget {
                whom: self.store.users().known_by_address(&email).await?,
                name: email.clone(),
                email: Some(email),
            });
        }
        let user = self.find_user(wanted).await?;
        let email = user
            .person
            .email
            .as_ref()
            .map(|email| email.to_ascii_lowercase());
        let mut whom = match &email {
            Some(email) => self.store.users().known_by_address(email).await?,
            None => KnownNames {
                user_ids: vec![user.id],
                ..KnownNames::default()
            },
        };
        whom.person_ids.extend(user.person_id);
        Ok(BlockTarget {
            name: email.clone().unwrap_or(user.person.subject),
            email,
            whom,
        })
    }

    /// Returns the blocks in force on any of `names`, which are user ids, person ids and lower-case
    /// addresses.
    pub(super) async fn blocks_on(&self, names: &[&str]) -> Result<Vec<BlockRow>> {
        let names: Vec<_> = names.iter().copied().map(String::from).collect();
        Ok(self.store.blocks().find_by_names(&names, self.now).await?)
    }

    /// Finds the blocks that `unblock` lifts. A blocked user may have taken someone else's address,
    /// and unblocking that address must not lift their block too.
    async fn blocks_to_lift(&self, wanted: &str) -> Result<Vec<BlockRow>> {
        let mut whom = self.resolve_target(wanted).await?.whom;
        if !wanted.contains('@') {
            whom.user_ids = vec![self.find_user(wanted.trim()).await?.id];
        } else if whom.user_ids.len() > 1 {
            whom.user_ids.clear();
        }
        let mut blocks = self.blocks_on(&whom.names()).await?;
        // Where the address has a block of its own, any other block is on whoever has taken it.
        let address = wanted.trim().to_ascii_lowercase();
        let is_on_address = |block: &BlockRow| block.email.as_ref() == Some(&address);
        if blocks.iter().any(is_on_address) {
            blocks.retain(is_on_address);
        }
        Ok(blocks)
    }

    async fn describe_blocks(&self, rows: Vec<BlockRow>) -> Result<Vec<Block>> {
        let mut users: HashMap<_, Vec<_>> = HashMap::new();
        for (block_id, user_id, _) in self
            .store
            .blocks()
            .blocked_ids()
            .await?
            .into_iter()
            .filter(|(.., is_user)| *is_user)
        {
            users.entry(block_id).or_default().push(user_id);
        }
        let describe = |row: BlockRow| {
            let user_ids = users.remove(&row.id).unwrap_or_default();
            Block::new(row, user_ids)
        };
        Ok(rows.into_iter().map(describe).collect())
    }
}

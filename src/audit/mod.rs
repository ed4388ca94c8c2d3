//! Records denials and failures in the audit trail. A change to the store records itself, in its
//! own transaction.

mod aggregator;
mod reference;

pub use aggregator::AuditAggregator;
pub use reference::Reference;

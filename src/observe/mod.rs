//! The server's log, metrics and access log.

pub mod access_log;
mod decision_record;
pub mod logging;
pub mod metrics;
mod observation;

pub use decision_record::{DecisionRecord, DecisionRecorder};
pub use observation::Observation;

//! Prometheus metrics. No label holds anything that a client can choose.
//!
//! The help texts in `render` say what each metric means.

use std::sync::LazyLock;
use std::time::Duration;

use http::StatusCode;
use jiff::Timestamp;
use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::access_log;
use super::decision_record::DecisionRecord;

pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const LATENCY_BUCKETS: [f64; 12] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0,
];

/// A metric family with `N` labels.
type MetricFamily<const N: usize, M = Counter> = Family<[(&'static str, String); N], M>;

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics {
    requests: Family::default(),
    latency: Family::new_with_constructor(|| Histogram::new(LATENCY_BUCKETS)),
    decisions: Family::default(),
    sign_ins: Family::default(),
    sign_in_failures: Counter::default(),
    providers: Family::default(),
    is_file_in_force: gauge_set_to_one(),
    are_saved_rules_in_force: gauge_set_to_one(),
});

fn gauge_set_to_one() -> Gauge {
    let gauge = Gauge::default();
    gauge.set(1);
    gauge
}

pub struct Metrics {
    requests: MetricFamily<2>,
    latency: MetricFamily<1, Histogram>,
    decisions: MetricFamily<4>,
    sign_ins: MetricFamily<1>,
    pub sign_in_failures: Counter,
    /// Whether each identity provider is up. It may still hold providers that a reload has removed.
    providers: MetricFamily<1, Gauge>,
    /// This is 0 while the configuration file's last reload stands refused.
    pub is_file_in_force: Gauge,
    /// This is 0 while the access rules saved in the web console cannot be applied on this node.
    pub are_saved_rules_in_force: Gauge,
}

/// The values that are looked up at each scrape, and not counted as events happen.
#[derive(Default)]
pub struct ScrapeValues {
    pub is_store_up: bool,
    /// The names of the identity providers that are configured now. Only these are reported.
    pub providers: Vec<String>,
    /// The number of access requests that wait for approval, for each policy.
    pub pending: Vec<(String, i64)>,
    /// This is `None` if the store could not be read, and the metric is then left out.
    pub unsent_notifications: Option<i64>,
    /// The expiry time of each host's certificate.
    pub certificates: Vec<(String, Timestamp)>,
    /// For each source or resource, whether its last run succeeded. A source is where the
    /// directory's people come from, such as LDAP. A resource is a group in another system that
    /// doorward keeps in step.
    pub jobs: Vec<(String, bool)>,
}

impl Metrics {
    /// `decision` is what the access rules said of the request. Without one, the route label is
    /// empty.
    pub(super) fn count_request(
        &self,
        decision: Option<&DecisionRecord>,
        status: StatusCode,
        duration: Duration,
    ) {
        let route = || {
            (
                "route",
                decision
                    .map(|decision| decision.route.clone())
                    .unwrap_or_default(),
            )
        };
        self.requests
            .get_or_create(&[route(), ("status", format!("{}xx", status.as_u16() / 100))])
            .inc();
        self.latency
            .get_or_create(&[route()])
            .observe(duration.as_secs_f64());
        if let Some(DecisionRecord {
            outcome,
            policy,
            rule,
            ..
        }) = decision
        {
            let policy = ("policy", policy.clone().unwrap_or_default());
            let rule = ("rule", rule.clone().unwrap_or_default());
            self.decisions
                .get_or_create(&[route(), ("outcome", outcome.to_string()), policy, rule])
                .inc();
        }
    }

    pub fn count_sign_in(&self, provider: &str) {
        self.sign_ins
            .get_or_create(&[("provider", provider.into())])
            .inc();
    }

    pub fn set_provider_up(&self, provider: &str, is_up: bool) {
        self.providers
            .get_or_create(&[("provider", provider.into())])
            .set(is_up.into());
    }

    /// Renders all metrics in the OpenMetrics text format.
    pub fn render(&self, scraped: ScrapeValues) -> String {
        fn gauges(
            label: &'static str,
            values: impl IntoIterator<Item = (String, i64)>,
        ) -> MetricFamily<1, Gauge> {
            let family = MetricFamily::<1, Gauge>::default();
            for (name, value) in values {
                family.get_or_create(&[(label, name)]).set(value);
            }
            family
        }
        let ScrapeValues {
            is_store_up,
            providers,
            pending,
            unsent_notifications,
            certificates,
            jobs,
        } = scraped;
        let health = |name: String| {
            Some((
                name.clone(),
                self.providers.get(&[("provider", name)])?.get(),
            ))
        };
        let expiries = certificates
            .into_iter()
            .map(|(host, at)| (host, at.as_second()));
        let mut all = Registry::with_prefix("doorward");
        all.register(
            "requests",
            "Responses sent, by route and status class",
            self.requests.clone(),
        );
        all.register(
            "request_duration_seconds",
            "Time from receiving a request to sending the response's headers",
            self.latency.clone(),
        );
        all.register(
            "decisions",
            "Access decisions, by outcome and by the policy and rule that decided",
            self.decisions.clone(),
        );
        all.register("sign_ins", "Sign-ins that succeeded", self.sign_ins.clone());
        all.register(
            "sign_in_failures",
            "Sign-ins that failed",
            self.sign_in_failures.clone(),
        );
        all.register(
            "pending_requests",
            "Access requests that wait for approval",
            gauges("policy", pending),
        );
        all.register(
            "provider_up",
            "1 if the last fetch of the provider's discovery document, keys or metadata succeeded",
            gauges("provider", providers.into_iter().filter_map(health)),
        );
        all.register(
            "certificate_expiry_timestamp_seconds",
            "Unix time at which the host's certificate expires, or 0 if it has none",
            gauges("host", expiries),
        );
        all.register(
            "directory_job_ok",
            "0 if the last sync or provisioning run failed or waits for confirmation",
            gauges(
                "job",
                jobs.into_iter().map(|(job, is_ok)| (job, is_ok.into())),
            ),
        );
        all.register(
            "store_up",
            "0 once the database has not responded for `max_stale`",
            ConstGauge::new(i64::from(is_store_up)),
        );
        all.register(
            "config_in_force",
            "0 while a refused reload leaves the earlier configuration running",
            self.is_file_in_force.clone(),
        );
        all.register(
            "saved_rules_in_force",
            "0 while the rules saved in the console do not fit this node's configuration file",
            self.are_saved_rules_in_force.clone(),
        );
        all.register(
            "access_log_dropped_lines",
            "Access log lines dropped because standard output was read too slowly",
            ConstCounter::new(access_log::dropped_lines() as u64),
        );
        if let Some(count) = unsent_notifications {
            all.register(
                "unsent_notifications",
                "Notifications that wait to be delivered",
                ConstGauge::new(count),
            );
        }
        let mut output = String::new();
        // Writing to a string cannot fail.
        let _ = text::encode(&mut output, &all);
        output
    }
}

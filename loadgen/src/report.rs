//! The outcome of a run, as a table or as JSON. Both show the same fields.

use std::time::Duration;

use clap::ValueEnum;

use crate::ledger::Account;
use crate::options::Scenario;
use crate::plan::Plan;
use crate::tally::Tally;

/// A generator this busy has no time left to keep the server fed.
const BOTTLENECK_LOAD: f64 = 0.9;
const QUANTILES: [(&str, f64); 5] = [
    ("latency_p50_us", 0.5),
    ("latency_p90_us", 0.9),
    ("latency_p99_us", 0.99),
    ("latency_p999_us", 0.999),
    ("latency_max_us", 1.0),
];

pub struct Usage {
    pub wall: Duration,
    pub client_cpu: Duration,
    pub server_cpu: Option<Duration>,
}

impl Usage {
    pub fn since(&self, start: &Self) -> Self {
        Self {
            wall: self.wall - start.wall,
            client_cpu: self.client_cpu - start.client_cpu,
            server_cpu: self.server_cpu.zip(start.server_cpu).map(|(end, start)| end - start),
        }
    }
}

pub struct Report<'a> {
    pub plan: &'a Plan,
    pub usage: Usage,
    pub tally: Tally,
    pub account: Account,
}

impl Report<'_> {
    fn client_load(&self) -> f64 {
        self.usage.client_cpu.div_duration_f64(self.usage.wall) / self.plan.threads as f64
    }

    pub fn is_client_bound(&self) -> bool {
        self.client_load() >= BOTTLENECK_LOAD
    }

    fn latency_meaning(&self) -> &'static str {
        match self.plan.options.scenario {
            Scenario::Redeliver => "end of lease to worker",
            scenario if scenario.has_producers() => "push to worker",
            _ => "round trip of a pipeline",
        }
    }

    /// Names and JSON values.
    fn fields(&self) -> Vec<(&'static str, String)> {
        let (tally, account) = (&self.tally, &self.account);
        let seconds = self.usage.wall.as_secs_f64();
        let scenario = self.plan.options.scenario.to_possible_value();
        let mut fields = vec![
            ("scenario", format!("{:?}", scenario.as_ref().map_or("", |value| value.get_name()))),
            ("seconds", format!("{seconds:.3}")),
            ("jobs_per_s", format!("{:.0}", tally.jobs as f64 / seconds)),
            ("requests_per_s", format!("{:.0}", tally.requests as f64 / seconds)),
        ];
        if !tally.latency_ns.is_empty() {
            fields.push(("latency_of", format!("{:?}", self.latency_meaning())));
            fields.extend(QUANTILES.map(|(name, quantile)| {
                (name, format!("{:.1}", tally.latency_ns.value_at_quantile(quantile) as f64 / 1e3))
            }));
        }
        if let Some(cpu) = self.usage.server_cpu
            && tally.requests > 0
        {
            let per_request_ns = cpu.as_nanos() as f64 / tally.requests as f64;
            fields.push(("server_cpu_ns_per_request", format!("{per_request_ns:.1}")));
            fields.push(("server_load", format!("{:.3}", cpu.as_secs_f64() / seconds)));
        }
        fields.push(("client_load", format!("{:.3}", self.client_load())));
        fields.push(("client_bound", self.is_client_bound().to_string()));
        let counts = [
            ("worker_deaths", tally.worker_deaths),
            ("pushed", account.pushed),
            ("completed", account.completed),
            ("dead_lettered", account.dead_lettered),
            ("in_place", account.in_place),
            ("lost", account.lost),
            ("doubled", account.doubled),
        ];
        fields.extend(counts.map(|(name, count)| (name, count.to_string())));
        fields.push(("accounted_for", account.faults().is_empty().to_string()));
        fields
    }

    pub fn table(&self) -> String {
        let line = |(name, value): (&str, String)| {
            format!("{:<27}{}\n", name.replace('_', " "), value.trim_matches('"'))
        };
        self.fields().into_iter().map(line).collect()
    }

    pub fn json(&self) -> String {
        let members: Vec<_> =
            self.fields().iter().map(|(name, value)| format!("{name:?}: {value}")).collect();
        format!("{{{}}}\n", members.join(", "))
    }
}

//! The outcome of a run, as a table or as JSON. Both show the same fields.

use hdrhistogram::Histogram;

use crate::tally::Tally;
use crate::timing::Usage;

/// A generator this busy has no time left to keep the server fed.
const BOTTLENECK_LOAD: f64 = 0.9;
const QUANTILES: [(&str, f64); 5] =
    [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

#[derive(Default)]
pub struct Report {
    /// Names and JSON values.
    fields: Vec<(String, String)>,
    pub is_client_bound: bool,
    pub faults: Vec<String>,
}

impl Report {
    pub fn new(
        scenario: &str,
        latency_of: &str,
        tally: &Tally,
        usage: &Usage,
        threads: usize,
    ) -> Self {
        let mut report = Self::default();
        let seconds = usage.wall.as_secs_f64();
        report.add("scenario", format!("{scenario:?}"));
        report.add("seconds", format!("{seconds:.3}"));
        report.add_rate("jobs_per_s", tally.jobs, usage);
        report.add_rate("requests_per_s", tally.requests, usage);
        if !tally.latency_ns.is_empty() {
            report.add("latency_of", format!("{latency_of:?}"));
        }
        report.add_quantiles("latency", &tally.latency_ns);
        if let Some(cpu) = usage.server_cpu
            && tally.requests > 0
        {
            let per_request_ns = cpu.as_nanos() as f64 / tally.requests as f64;
            report.add("server_cpu_ns_per_request", format!("{per_request_ns:.1}"));
            report.add("server_load", format!("{:.3}", cpu.as_secs_f64() / seconds));
        }
        let client_load = usage.client_cpu.div_duration_f64(usage.wall) / threads as f64;
        report.is_client_bound = client_load >= BOTTLENECK_LOAD;
        report.add("client_load", format!("{client_load:.3}"));
        report.add("client_bound", report.is_client_bound);
        report
    }

    pub fn add(&mut self, name: &str, json: impl ToString) {
        self.fields.push((name.to_owned(), json.to_string()));
    }

    pub fn add_rate(&mut self, name: &str, count: u64, usage: &Usage) {
        self.add(name, format!("{:.0}", count as f64 / usage.wall.as_secs_f64()));
    }

    pub fn add_quantiles(&mut self, name: &str, latency_ns: &Histogram<u64>) {
        for (label, quantile) in QUANTILES.into_iter().filter(|_| !latency_ns.is_empty()) {
            let latency_us = latency_ns.value_at_quantile(quantile) as f64 / 1e3;
            self.add(&format!("{name}_{label}_us"), format!("{latency_us:.1}"));
        }
    }

    pub fn with_faults(mut self, faults: Vec<String>) -> Self {
        self.add("accounted_for", faults.is_empty());
        Self { faults, ..self }
    }

    pub fn table(&self) -> String {
        let line = |(name, value): &(String, String)| {
            format!("{:<27}{}\n", name.replace('_', " "), value.trim_matches('"'))
        };
        self.fields.iter().map(line).collect()
    }

    pub fn json(&self) -> String {
        let members: Vec<_> =
            self.fields.iter().map(|(name, value)| format!("{name:?}: {value}")).collect();
        format!("{{{}}}\n", members.join(", "))
    }
}

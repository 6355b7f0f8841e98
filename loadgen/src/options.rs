//! The part of the command line that both modes share.

use std::num::NonZeroUsize;
use std::time::Duration;

use clap::{Args, ValueEnum};

#[derive(Debug, Args)]
pub struct Common {
    #[arg(long, default_value = "127.0.0.1")]
    pub host: String,
    #[arg(short, long, default_value_t = 6379)]
    pub port: u16,
    /// Sent with AUTH on every connection
    #[arg(long)]
    pub password: Option<String>,
    #[command(flatten)]
    pub tls: crate::tls::Files,
    /// Start of every key; the run refuses keys that exist [default: loadgen:RANDOM]
    #[arg(long)]
    pub prefix: Option<String>,
    /// Seconds to measure
    #[arg(short, long, default_value = "5", value_parser = seconds)]
    pub duration: Duration,
    /// Seconds of load before measuring; deep-ack and drain have none
    #[arg(long, default_value = "0.2", value_parser = seconds)]
    pub warmup: Duration,
    /// Requests that a connection sends before it waits for their replies
    #[arg(short = 'P', long, default_value = "1")]
    pub pipeline: NonZeroUsize,
    /// Bytes in a job
    #[arg(long, default_value_t = 64)]
    pub payload: usize,
    #[arg(short, long, default_value = "1")]
    pub threads: NonZeroUsize,
    /// Report the CPU time of this local process, all threads, while measuring
    #[arg(long, value_parser = clap::value_parser!(i32).range(1..))]
    pub server_pid: Option<i32>,
    /// Print one JSON object, not a table
    #[arg(long)]
    pub json: bool,
}

impl Common {
    pub fn prefix_or_random(&self) -> String {
        self.prefix.clone().unwrap_or_else(|| format!("loadgen:{:08x}", fastrand::u32(..)))
    }
}

/// The word for `value` on the command line.
pub fn name_of(value: &impl ValueEnum) -> String {
    value.to_possible_value().map_or(String::new(), |value| value.get_name().to_owned())
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let value = text.parse().ok().filter(|value| (0.0..=86_400.0).contains(value));
    value.map(Duration::from_secs_f64).ok_or("expected seconds, from 0 to 86400")
}

//! The parts of the docs that are generated from the tables of commands, settings and metrics.

use std::collections::BTreeMap;
use std::path::Path;
use std::{env, fs};

use shuntd::command::{Command, Flags, commands};
use shuntd::config::{Access, topics};

use crate::harness::Setup;
use crate::http::Site;
use crate::replication::rig::Seat;

const START: &str = "<!-- generated: UPDATE_DOCS=1 cargo test --test e2e reference -->\n";
const END: &str = "<!-- end of generated -->\n";

fn check_generated_part(page: &str, expected: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(page);
    let text = fs::read_to_string(&path).unwrap();
    let (before, rest) = text.split_once(START).unwrap();
    let (found, after) = rest.split_once(END).unwrap();
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, [before, START, expected, END, after].concat()).unwrap();
    } else {
        let remedy = "UPDATE_DOCS=1 cargo test --test e2e reference";
        assert!(found == expected, "{page} is stale; run `{remedy}`");
    }
}

fn row(cells: &[&str]) -> String {
    let cells: Vec<_> = cells.iter().map(|cell| cell.replace('|', "\\|")).collect();
    format!("| {} |\n", cells.join(" | "))
}

fn is_documented(command: &&Command) -> bool {
    let only_contains = command.is_container && !command.accepts(1);
    !only_contains && !command.name.ends_with("|help") && !command.has(Flags::INTERNAL)
}

#[test]
fn the_command_reference_matches_the_table() {
    let mut families: Vec<&str> = Vec::new();
    let mut rows = BTreeMap::<_, BTreeMap<_, _>>::new();
    for command in commands().iter().filter(is_documented) {
        assert!(!command.summary.is_empty(), "{} has no summary", command.name);
        let usage = format!("{} {}", command.name.replace('|', " ").to_uppercase(), command.syntax);
        let line = row(&[&format!("`{}`", usage.trim_end()), command.summary]);
        rows.entry(command.family).or_default().insert(command.name, line);
        if !families.contains(&command.family) {
            families.push(command.family);
        }
    }
    let section = |family: &&str| {
        let title = family[..1].to_uppercase() + &family[1..];
        let lines = String::from_iter(rows[family].values().cloned());
        format!("\n## {title}\n\n| Command | Summary |\n|---|---|\n{lines}")
    };
    let page = String::from_iter(families.iter().map(section));
    check_generated_part("docs/commands.md", &(page + "\n"));
}

#[test]
fn the_table_of_settings_matches_the_flags() {
    let mut table = String::new();
    for (topic, settings) in topics() {
        table += &format!("\n| {topic} | Default | Live | Meaning |\n|---|---|---|---|\n");
        for setting in settings {
            let is_choice = setting.hint.contains('|');
            let choices = if is_choice { format!(" (`{}`)", setting.hint) } else { String::new() };
            table += &row(&[
                &format!("`{}`", setting.name),
                &setting.shown_default(),
                if setting.access == Access::Live { "yes" } else { "" },
                &(setting.help.replace('*', "\\*") + &choices),
            ]);
        }
    }
    check_generated_part("docs/operations.md", &(table + "\n"));
}

/// The labels of the metrics whose names begin so. The first that fits counts.
const LABELS: [(&str, &str); 10] = [
    ("build_info", "version, io"),
    ("db_", "db"),
    ("shard_messages", ""),
    ("shard_", "shard"),
    ("command_", "command"),
    ("group_member_role", "member, role"),
    ("group_member_", "member"),
    ("queue_faults", ""),
    ("queue_jobs", "db, queue, state"),
    ("queue_", "db, queue"),
];

#[test]
fn the_list_of_metrics_is_whole_and_the_docs_rules_and_grafana_name_no_others() {
    let seats = [(); 3].map(|()| Seat::reserve());
    let member = Site::spawn(seats[0].setup(&seats, &[]));
    let single = Site::spawn(Setup::new().args(["--queue", "jobs LEASE 1000"]));
    let [of_member, of_single] = [(member, "group_member_up"), (single, "queue_jobs")]
        .map(|(site, name)| site.wait_for_metric(name));

    let helps = of_member.lines().filter_map(|line| line.strip_prefix("# HELP shuntd_"));
    let helps = BTreeMap::from_iter(helps.map(|line| line.split_once(' ').unwrap()));
    let labels = |name: &str| LABELS.iter().find(|it| name.starts_with(it.0)).map_or("", |it| it.1);
    let samples = of_member.lines().chain(of_single.lines());
    for sample in samples.filter_map(|line| line.strip_prefix("shuntd_")) {
        let (name, rest) = sample.split_once(['{', ' ']).unwrap();
        let found = rest.split(',').filter_map(|pair| Some(pair.split_once('=')?.0));
        assert_eq!(Vec::from_iter(found).join(", "), labels(name), "{name}");
    }
    let rows =
        helps.iter().map(|(name, help)| row(&[&format!("`shuntd_{name}`"), labels(name), help]));
    let table =
        format!("\n| Metric | Labels | Meaning |\n|---|---|---|\n{}\n", String::from_iter(rows));
    check_generated_part("docs/monitoring.md", &table);

    for file in ["docs/monitoring.md", "deploy/alerts.yaml", "deploy/grafana.json"] {
        let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(file)).unwrap();
        let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
        let names = Vec::from_iter(words.filter_map(|word| word.strip_prefix("shuntd_")));
        assert!(names.len() > 10, "{file}");
        for name in names {
            let is_prefix = name.ends_with('_') && helps.keys().any(|it| it.starts_with(name));
            assert!(is_prefix || helps.contains_key(name), "{file} names shuntd_{name}");
        }
    }
}

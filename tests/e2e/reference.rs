//! The parts of the docs that are generated from the tables of commands and settings.

use std::collections::BTreeMap;
use std::path::Path;
use std::{env, fs};

use shuntd::command::{Command, Flags, commands};
use shuntd::config::{Access, topics};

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

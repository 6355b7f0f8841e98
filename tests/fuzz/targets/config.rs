//! Any configuration file, and any value for CONFIG SET, is either taken or refused with a reason.

#![no_main]

use std::io::Write;

use shuntd::config::command_line::Sources;
use shuntd::config::{Config, load, settings};

/// Whether the text could spell a setting that makes the target read some other file.
fn may_read_a_file(text: &[u8]) -> bool {
    let letters = text.iter().filter(|byte| byte.is_ascii_alphabetic() || **byte == b'\\');
    let letters = String::from_iter(letters.map(|byte| char::from(byte.to_ascii_lowercase())));
    let names = ["include", "aclfile", "requirepassfile", "groupsecretfile"];
    letters.contains("\\x") || names.iter().any(|name| letters.replace('\\', "").contains(name))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, text @ ..] = input else {
        return;
    };
    // Starting with a real name saves the fuzzer from having to spell one.
    let named = settings().get(usize::from(*choice));
    let name = named.map_or(String::new(), |setting| format!("{} ", setting.name));
    if let Some(Err(reason)) = named.map(|setting| setting.change(&mut Config::default(), text)) {
        assert!(!reason.is_empty());
    }
    let text = [name.as_bytes(), text].concat();
    if may_read_a_file(&text) {
        return;
    }
    let mut file = tempfile::NamedTempFile::new().expect("there is a temporary directory");
    file.write_all(&text).expect("the disk has room");
    let mut sources = Sources::default();
    sources.files.push(file.path().into());
    match load(&sources, shuntd::command::catalog()) {
        Ok(loaded) => settings().iter().for_each(|setting| drop((setting.get)(&loaded.config))),
        Err(reason) => assert!(!reason.is_empty()),
    }
});

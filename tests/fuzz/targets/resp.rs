//! The parser finds the same commands however the input is cut into reads, and a command that it
//! finds survives being encoded again.

#![no_main]

use shuntd::resp::{ArgVec, Frame, Limits, OwnedArgs, Parser, encode_command};

const ROOMY: Limits =
    Limits { args: 1 << 20, bulk_bytes: 1 << 20, inline_bytes: 1 << 20, authenticated: true };

/// The commands in `input` when it arrives `read_bytes` at a time, and whether an error ends them.
fn parse(input: &[u8], read_bytes: usize, limits: &Limits) -> (Vec<OwnedArgs>, bool) {
    let (mut parser, mut commands) = (Parser::default(), Vec::new());
    let (mut used, mut arrived) = (0, 0);
    loop {
        let mut args = ArgVec::new();
        let (len, command) = match parser.parse(&input[used..arrived], limits, &mut args) {
            Ok(Frame::Array(len)) => (len, OwnedArgs::new(&args)),
            Ok(Frame::Inline(len, words)) => (len, *words),
            Ok(Frame::Incomplete) if arrived == input.len() => return (commands, false),
            Ok(Frame::Incomplete) => {
                arrived = input.len().min(arrived + read_bytes);
                continue;
            }
            Err(_) => return (commands, true),
        };
        assert!(len > 0);
        used += len;
        commands.push(command);
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, input @ ..] = input else {
        return;
    };
    let limits =
        Limits { args: 16, bulk_bytes: 256, inline_bytes: 128, authenticated: choice & 1 == 0 };
    let whole = parse(input, input.len(), &limits);
    assert_eq!(whole, parse(input, usize::from(choice >> 1) + 1, &limits));
    let mut encoded = Vec::new();
    for command in &whole.0 {
        encode_command(&command.slices(), &mut encoded);
    }
    assert_eq!(parse(&encoded, encoded.len(), &ROOMY), (whole.0, false));
});

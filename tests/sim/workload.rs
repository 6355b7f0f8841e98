//! Random operations on a handful of keys. Each seed uses its own subset of the commands, so that
//! some runs are all opposed moves and wake chains, and none of the rarer paths is drowned out.

use fastrand::Rng;

use crate::coverage::note;
use crate::model::{Op, Words};
use crate::world::pick;

/// Each command with its weight. `K` is a key, `N` a new element, `O` an old one, `E` an end,
/// `C` a channel, `I` a stream's id, and `T` and `M` a timeout in seconds and in milliseconds.
/// `a|b` is one of those words.
const TEMPLATES: &[(usize, &str)] = &[
    (5, "LPUSH K N"),
    (3, "RPUSH K N N N"),
    (6, "RPOPLPUSH K K"),
    (8, "BLMOVE K K E E T"),
    (8, "PUBLISH C N"),
    (2, "BLMMOVE T 2 K K K E E"),
    (1, "BLMOVEM K K E E T EXACTLY 2 OBO"),
    (2, "BLPOP K T"),
    (3, "BLPOP K K T"),
    (2, "RPOP K"),
    (1, "LREM K 1 O"),
    (4, "LRANGE K 0 -1"),
    (1, "SET K N"),
    (1, "MGET K K K"),
    (1, "SETBIT K 1|7|15|39 1"),
    (1, "BITFIELD K INCRBY u4 #1 1"),
    (1, "BITOP XOR K K K"),
    (1, "PFADD K a|b|c|d|e"),
    (1, "PFCOUNT K"),
    (1, "PFMERGE K K"),
    (1, "DEL K K"),
    (1, "RENAME K K"),
    (1, "PEXPIRE K 2"),
    (1, "FLUSHDB"),
    (1, "ZADD K 0 N"),
    (1, "BZPOPMIN K K T"),
    (1, "SADD K N"),
    (1, "SUNIONSTORE K K K"),
    (1, "HINCRBY K f 1"),
    (1, "XADD K 0-* f N"),
    (1, "XREAD BLOCK M STREAMS K I"),
    (1, "XADD K MAXLEN 2 0-* f N"),
    (1, "XGROUP CREATE K g|g|g|h 0 MKSTREAM"),
    (1, "XREADGROUP GROUP g|g|g|h a|b COUNT 1 BLOCK M STREAMS K >|>|>|0"),
    (1, "XREADGROUP GROUP g a|b COUNT 1 BLOCK M STREAMS K K > >"),
    (1, "KEYS *"),
];
/// Every run has PUBLISH and stresses one of these groups, or lists would take all the keys.
const FOCUSES: &[(usize, &[&str])] = &[
    (8, &["LPUSH", "RPUSH", "RPOPLPUSH", "BLMOVE"]),
    (1, &["LPUSH", "BLMMOVE", "BLMOVEM", "LREM"]),
    (1, &["SETBIT", "BITFIELD", "BITOP"]),
    (1, &["PFADD", "PFCOUNT", "PFMERGE"]),
    (1, &["ZADD", "BZPOPMIN"]),
    (1, &["XADD", "XREAD"]),
    (3, &["XADD", "XGROUP", "XREADGROUP"]),
    (1, &["SADD", "SUNIONSTORE", "HINCRBY"]),
];
/// A run that stresses groups starts with these on each key, and has those below throughout.
const BEFORE_GROUPS: &[&str] = &[
    "XGROUP CREATE K g 0 MKSTREAM",
    "XADD K 0-* f one",
    "XADD K 0-* f two",
    "XREADGROUP GROUP g a COUNT 1 BLOCK 0 STREAMS K >",
    "XREADGROUP GROUP g b COUNT 1 BLOCK 0 STREAMS K >",
];
const AMONG_GROUPS: &[(usize, &str)] = &[
    (16, "XREADGROUP GROUP g a|b COUNT 1 BLOCK 0|100 STREAMS K K > >"),
    (3, "XACK K g 0-1|0-2 0-2|0-3"),
    (5, "XCLAIM K g a|b 0 0-1|0-1|0-2"),
    (2, "XAUTOCLAIM K g a|b 0 - COUNT 1"),
    (2, "XPENDING K g - + 99 a|b"),
    (2, "XGROUP SETID K g 0"),
    (1, "XGROUP DELCONSUMER K g a|b"),
    (1, "XGROUP DESTROY K g|h"),
    (2, "XDEL K 0-1|0-2"),
    (4, "DEL K"),
    (2, "SET K N"),
    (2, "PEXPIRE K 2"),
];
/// A subscriber's commands. `P` is a pattern; no two match the same channel, since the order of
/// their messages would be open.
const SUBSCRIPTIONS: &[&str] =
    &["SUBSCRIBE C", "SUBSCRIBE C", "PSUBSCRIBE P", "UNSUBSCRIBE C", "PUNSUBSCRIBE P"];
/// Together these show all of a key, whatever its type.
const READS: &[&str] = &[
    "LRANGE K 0 -1",
    "MGET K",
    "PFCOUNT K K",
    "ZRANGE K 0 -1",
    "SMEMBERS K",
    "HVALS K",
    "XRANGE K - +",
    "XINFO GROUPS K",
    "XPENDING K g - + 99",
    "XPENDING K g - + 99 a",
    "XPENDING K g - + 99 b",
    "XPENDING K h - + 99",
];

/// Runs the commands in its arguments, each of which is preceded by its length.
pub const SCRIPT: &str = "local replies, at = {}, 1
    while at <= #ARGV do
        replies[#replies + 1] = redis.pcall(unpack(ARGV, at + 1, at + ARGV[at]))
        at = at + ARGV[at] + 1
    end
    return replies";

/// Runs the one command in its arguments, and answers as that does.
pub const RELAY: &str = "return redis.pcall(unpack(ARGV))";

#[derive(Clone, Copy)]
enum Shape {
    Command,
    Watch,
    Transaction,
    Script,
    Unblock,
}

pub struct Workload {
    rng: Rng,
    keys: Vec<String>,
    templates: Vec<&'static str>,
    shapes: Vec<Shape>,
    elements: usize,
    /// The first operation, if it is not left to chance.
    opening: Option<Op>,
}

impl Workload {
    pub fn new(mut rng: Rng) -> Self {
        let percent = pick(&mut rng, &[10, 40, 70, 100]);
        let focuses: Vec<_> = FOCUSES.iter().flat_map(|(odds, it)| vec![*it; *odds]).collect();
        let focus = pick(&mut rng, &focuses);
        let (mut templates, has_groups) = (Vec::new(), focus.contains(&"XGROUP"));
        // The model cannot tell what a change to a HyperLogLog's bits would make of it.
        let has_sketches = focus.contains(&"PFADD") || (!focus.contains(&"BITOP") && rng.bool());
        for (weight, template) in TEMPLATES {
            let name = template.split(' ').next().expect("a command has a name");
            note(name, false);
            if name.contains(if has_sketches { "BIT" } else { "PF" }) {
                continue;
            }
            if focus.contains(&name) || name == "PUBLISH" {
                templates.extend(vec![*template; *weight.max(&6)]);
            } else if rng.u8(..100) < if has_groups { percent / 4 } else { percent } {
                templates.extend(vec![*template; *weight]);
            }
        }
        for (weight, template) in AMONG_GROUPS.iter().filter(|_| has_groups) {
            templates.extend(vec![*template; *weight]);
        }
        let mut shapes = vec![Shape::Command; 10];
        let extras = [
            &[Shape::Transaction, Shape::Transaction][..],
            &[Shape::Transaction, Shape::Watch],
            &[Shape::Script, Shape::Script],
            &[Shape::Script; 6],
            &[Shape::Unblock],
        ];
        shapes.extend(extras.into_iter().filter(|_| rng.u8(..100) < percent).flatten());
        let most_keys = if has_groups { 3 } else { 6 };
        let keys: Vec<_> =
            (0..rng.usize(2..=most_keys)).map(|at| format!("k{at}.{}", rng.u8(..))).collect();
        let prepare = |key| BEFORE_GROUPS.iter().map(move |template| words_of(template, key));
        let opening = has_groups
            .then(|| Op::Transaction(keys.iter().map(String::as_str).flat_map(prepare).collect()));
        Self { rng, keys, templates, shapes, elements: 0, opening }
    }

    pub fn next(&mut self, clients: usize) -> Op {
        if let Some(op) = self.opening.take() {
            return op;
        }
        let several = self.rng.usize(1..=4);
        match pick(&mut self.rng, &self.shapes) {
            Shape::Command => Op::Command(self.command()),
            Shape::Watch => Op::Command(self.fill("WATCH K")),
            Shape::Transaction => Op::Transaction((0..several).map(|_| self.command()).collect()),
            Shape::Script => Op::Script((0..several).map(|_| self.command()).collect()),
            Shape::Unblock => Op::Unblock(self.rng.usize(..clients)),
        }
    }

    pub fn next_subscription(&mut self) -> Op {
        let template = pick(&mut self.rng, SUBSCRIPTIONS);
        Op::Command(self.fill(template))
    }

    /// For each key, a transaction that reads all of it.
    pub fn audit(&self) -> impl Iterator<Item = Op> {
        let reads = |key: &String| READS.iter().map(|read| words_of(read, key)).collect();
        self.keys.iter().map(reads).map(Op::Transaction)
    }

    fn command(&mut self) -> Words {
        let template = pick(&mut self.rng, &self.templates);
        self.fill(template)
    }

    fn fill(&mut self, template: &str) -> Words {
        let word = |word| match word {
            "K" => pick(&mut self.rng, &self.keys),
            "N" => {
                self.elements += 1;
                format!("e{}", self.elements)
            }
            "O" => format!("e{}", self.rng.usize(self.elements / 2..=self.elements)),
            "E" => pick(&mut self.rng, &["LEFT", "RIGHT"]).into(),
            "T" => pick(&mut self.rng, &["0", "0.001", "0.004", "0.02", "0.1"]).into(),
            "M" => pick(&mut self.rng, &["0", "1", "4", "20", "100"]).into(),
            "I" => pick(&mut self.rng, &["$", "0-0", "0-1"]).into(),
            "C" => pick(&mut self.rng, &["a1", "a1", "a2", "b1"]).into(),
            "P" => pick(&mut self.rng, &["a*", "b*"]).into(),
            words => pick(&mut self.rng, &Vec::from_iter(words.split('|'))).into(),
        };
        template.split(' ').map(word).collect()
    }
}

/// For a template that leaves nothing open but its key.
fn words_of(template: &str, key: &str) -> Words {
    template.split(' ').map(|word| if word == "K" { key } else { word }.into()).collect()
}

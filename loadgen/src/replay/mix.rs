//! One mix in a run: its keys, the requests of its jobs, and what it must leave behind.

use std::io;

use super::options::{Mix, Options};
use super::tape::{ID, Tape, id_text};
use crate::control::Control;
use crate::options::name_of;
use crate::resp;

const SCRIPTS: [&str; 3] =
    [include_str!("lua/add.lua"), include_str!("lua/take.lua"), include_str!("lua/finish.lua")];
const GROUP: &str = "workers";
const STRING_KEYS: usize = 10_000;
const KEYS_PER_DEL: usize = 512;

pub struct Workload {
    pub mix: Mix,
    pub clients: usize,
    pub queues: usize,
    prefix: String,
    payload: String,
    script_hashes: Vec<String>,
    /// Per queue, the jobs that it needs at the start so that no client ever finds it empty.
    preload: Vec<usize>,
}

impl Workload {
    pub fn new(options: &Options, prefix: &str, place: usize) -> Self {
        let mix = options.mixes[place];
        let clients = (options.connections.get() - place).div_ceil(options.mixes.len());
        let queues = if mix == Mix::Group { clients } else { options.queues.get() };
        Self {
            mix,
            clients: if mix == Mix::Wake { queues } else { clients },
            queues,
            prefix: format!("{prefix}:{place}"),
            payload: "x".repeat(options.common.payload),
            script_hashes: Vec::new(),
            preload: vec![0; queues],
        }
    }

    fn has_scripts(&self) -> bool {
        matches!(self.mix, Mix::ScriptDeclared | Mix::ScriptTagged | Mix::ScriptPrefixed)
    }

    pub fn queue(&self, queue: usize) -> String {
        match self.mix {
            Mix::ScriptTagged => format!("{}:{{q{queue}}}", self.prefix),
            _ => format!("{}:q:{queue}", self.prefix),
        }
    }

    pub fn processing(&self, client: usize) -> String {
        format!("{}:p:{client}", self.prefix)
    }

    pub fn job(&self, id: &str) -> String {
        format!("{}:job:{id}", self.prefix)
    }

    fn string(&self, number: usize) -> String {
        format!("{}:s:{number}", self.prefix)
    }

    fn queue_set(&self) -> String {
        format!("{}:queues", self.prefix)
    }

    /// What the scripts always declare. The first two are lists.
    fn script_keys(&self, queue: usize) -> [String; 4] {
        ["wait", "active", "events", "id"].map(|part| format!("{}:{part}", self.queue(queue)))
    }

    /// All but those of single jobs.
    pub fn keys(&self) -> Vec<String> {
        let queues = 0..self.queues;
        match self.mix {
            Mix::Strings => (0..STRING_KEYS).map(|number| self.string(number)).collect(),
            _ if self.has_scripts() => queues.flat_map(|queue| self.script_keys(queue)).collect(),
            _ => [self.lists(), vec![self.queue_set()]].concat(),
        }
    }

    /// The keys that hold jobs, or their ids.
    fn lists(&self) -> Vec<String> {
        let queues = 0..self.queues;
        if self.has_scripts() {
            return queues.flat_map(|queue| self.script_keys(queue).into_iter().take(2)).collect();
        }
        let processing = (0..self.clients).map(|client| self.processing(client));
        queues.map(|queue| self.queue(queue)).chain(processing).collect()
    }

    /// Comes before `record`.
    pub fn load_scripts(&mut self, control: &mut Control) -> io::Result<()> {
        let scripts = if self.has_scripts() { &SCRIPTS[..] } else { &[] };
        let loads = scripts.iter().map(|script| resp::command(&["SCRIPT", "LOAD", script], 0));
        control.pipeline(loads, |reply| {
            let hashes = reply.elements()?.map(|hash| String::from_utf8_lossy(hash).into_owned());
            self.script_hashes.extend(hashes);
            Ok(())
        })
    }

    /// A whole tape takes from each queue as many jobs as it adds, so the queues stay short.
    pub fn record(&mut self, client: usize, jobs: usize, pipeline: usize) -> Tape {
        let mut tape = Tape::new(pipeline);
        let targets: Vec<_> = (0..jobs).map(|_| fastrand::usize(..self.queues)).collect();
        let mut sources = targets.clone();
        fastrand::shuffle(&mut sources);
        for (&target, &source) in targets.iter().zip(&sources) {
            self.record_job(&mut tape, client, target, source);
            tape.end_job();
        }
        if matches!(self.mix, Mix::Spread | Mix::Roaming) {
            self.cover_shortfall(&targets, &sources);
        }
        tape
    }

    fn cover_shortfall(&mut self, targets: &[usize], sources: &[usize]) {
        let mut stock = vec![0; self.queues];
        for (&target, &source) in targets.iter().zip(sources) {
            match stock[source] {
                0 => self.preload[source] += 1,
                _ => stock[source] -= 1,
            }
            stock[target] += 1;
        }
    }

    /// `target` and `source` are random queues, for the mixes that want them.
    fn record_job(&self, tape: &mut Tape, client: usize, target: usize, source: usize) {
        let (own, payload) = (client % self.queues, self.payload.as_str());
        let mut reliable = |target, source| {
            let processing = self.processing(client);
            tape.command(&["LPUSH", &self.queue(target), payload]);
            tape.command(&["RPOPLPUSH", &self.queue(source), &processing]);
            tape.command(&["LREM", &processing, "-1", payload]);
        };
        match self.mix {
            Mix::Roaming => reliable(target, source),
            Mix::Bound => reliable(own, own),
            Mix::Spread => {
                let (target, source) = (self.queue(target), self.queue(source));
                let mut commands = [&["LPUSH", &target, payload][..], &["RPOP", &source]];
                fastrand::shuffle(&mut commands);
                commands.iter().for_each(|words| tape.command(words));
            }
            Mix::Enqueue | Mix::Wake => self.record_enqueue(tape, target),
            Mix::ScriptDeclared | Mix::ScriptTagged | Mix::ScriptPrefixed => {
                self.record_scripts(tape, own);
            }
            Mix::Group => {
                let (key, id) = (self.queue(own), format!("{ID}-1"));
                tape.command(&["XADD", &key, "MAXLEN", "~", "1000", &id, "job", payload]);
                let read = ["XREADGROUP", "GROUP", GROUP, "a", "COUNT", "1", "STREAMS", &key, ">"];
                tape.command(&read);
                tape.command(&["XACK", &key, GROUP, &id]);
            }
            Mix::Strings => {
                let [written, read] = [(); 2].map(|()| self.string(fastrand::usize(..STRING_KEYS)));
                tape.command(&["SET", &written, payload]);
                tape.command(&["GET", &read]);
            }
        }
    }

    pub fn record_enqueue(&self, tape: &mut Tape, queue: usize) {
        let queue = self.queue(queue);
        tape.request(&[
            &["MULTI"],
            &["HSET", &self.job(ID), "data", &self.payload, "status", "queued"],
            &["SADD", &self.queue_set(), &queue],
            &["LPUSH", &queue, ID],
            &["EXEC"],
        ]);
    }

    fn record_scripts(&self, tape: &mut Tape, queue: usize) {
        let prefix = format!("{}:", self.queue(queue));
        let mut keys = self.script_keys(queue).to_vec();
        if self.mix == Mix::ScriptDeclared {
            keys.extend([format!("{prefix}{ID}"), format!("{prefix}{ID}:lock")]);
        }
        let count = keys.len().to_string();
        for (step, hash) in self.script_hashes.iter().enumerate() {
            let mut words = vec!["EVALSHA", hash, &count];
            words.extend(keys.iter().chain([&prefix]).map(String::as_str));
            words.extend((step == 0).then_some(self.payload.as_str()));
            tape.command(&words);
        }
    }

    /// Comes after `record`.
    pub fn fill(&self, control: &mut Control) -> io::Result<()> {
        let pushes = self.preload.iter().enumerate().flat_map(|(queue, &jobs)| {
            std::iter::repeat_n(
                resp::command(&["LPUSH", &self.queue(queue), &self.payload], 0),
                jobs,
            )
        });
        match self.mix {
            Mix::Strings => control.send_all(
                self.keys().iter().map(|key| resp::command(&["SET", key, &self.payload], 0)),
            ),
            Mix::Group => control.send_all(self.on_groups("CREATE", &["$", "MKSTREAM"])),
            _ => control.send_all(pushes),
        }
    }

    fn on_groups(&self, verb: &str, rest: &[&str]) -> Vec<Vec<u8>> {
        let command = |key: &str| resp::command(&[&["XGROUP", verb, key, GROUP], rest].concat(), 0);
        (0..self.queues).map(|queue| command(&self.queue(queue))).collect()
    }

    /// What a client of enqueue sends before it reuses its ids. Together they delete every queue.
    pub fn reset(&self, client: usize) -> Vec<Vec<u8>> {
        let queues = (client..self.queues).step_by(self.clients);
        queues.map(|queue| resp::command(&["DEL", &self.queue(queue)], 0)).collect()
    }

    /// A fault, unless the server holds what it should after `jobs` whole jobs.
    pub fn audit(&self, control: &mut Control, jobs: u64) -> io::Result<Option<String>> {
        let found = match self.mix {
            Mix::Group => {
                let mut pending = 0;
                control.pipeline(self.on_groups("DELCONSUMER", &["a"]), |reply| {
                    reply.integer().map(|count| pending += count)
                })?;
                pending
            }
            _ => control.sum("LLEN", &self.lists())?,
        };
        let expected = match self.mix {
            Mix::Enqueue => jobs as i64,
            _ => self.preload.iter().sum::<usize>() as i64,
        };
        let name = name_of(&self.mix);
        Ok((found != expected).then(|| format!("{name} left {found} jobs, not {expected}")))
    }

    /// Every id so far is below `id_bound`.
    pub fn remove_keys(&self, control: &mut Control, id_bound: u64) -> io::Result<()> {
        control.sum("DEL", &self.keys())?;
        let kept = if self.mix == Mix::Enqueue { id_bound } else { 0 };
        control.send_all((0..kept).step_by(KEYS_PER_DEL).map(|first| {
            let ids = first..kept.min(first + KEYS_PER_DEL as u64);
            let mut command = resp::command(&["DEL"], ids.clone().count());
            ids.for_each(|id| resp::put_bulk(&mut command, self.job(&id_text(id)).as_bytes()));
            command
        }))
    }
}

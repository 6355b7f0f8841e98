//! A small list server, with leases, that can mishandle one job on purpose.

use std::collections::{HashMap, VecDeque};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::{Duration, Instant};

/// What happens to the first job pushed.
#[derive(Clone, Copy)]
pub enum Fault {
    Lose,
    Double,
    Damage,
}

#[derive(Default)]
pub struct State {
    pub lists: HashMap<String, VecDeque<String>>,
    /// The most jobs that were ever in the lists at once.
    pub most_jobs: usize,
    fault: Option<Fault>,
    pub settings: HashMap<String, Settings>,
    leases: Vec<Lease>,
    deliveries: HashMap<String, usize>,
    /// Makes a server on which no lease ever runs out.
    pub forgets_leases: bool,
}

pub struct Settings {
    lease: Duration,
    dead_letter: Option<(usize, String)>,
}

struct Lease {
    queue: String,
    processing: String,
    element: String,
    until: Instant,
}

#[derive(Default)]
pub struct Mock {
    pub state: Mutex<State>,
    pushed: Condvar,
}

impl Mock {
    /// Returns the server and its port.
    pub fn start(fault: Option<Fault>) -> (Arc<Self>, u16) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let mock = Arc::new(Self::default());
        mock.state.lock().unwrap().fault = fault;
        let server = Arc::clone(&mock);
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let server = Arc::clone(&server);
                thread::spawn(move || server.serve(&stream));
            }
        });
        let timer = Arc::clone(&mock);
        thread::spawn(move || {
            loop {
                thread::sleep(Duration::from_millis(5));
                timer.state.lock().unwrap().expire_leases();
                timer.pushed.notify_all();
            }
        });
        (mock, port)
    }

    fn serve(&self, mut stream: &TcpStream) -> Option<()> {
        stream.set_nodelay(true).ok()?;
        let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
        loop {
            let count: usize = lines.next()?[1..].parse().ok()?;
            let words: Vec<_> = (0..count).map(|_| lines.nth(1)).collect::<Option<_>>()?;
            let words: Vec<_> = words.iter().map(String::as_str).collect();
            stream.write_all(self.execute(&words).as_bytes()).ok()?;
        }
    }

    fn execute(&self, words: &[&str]) -> String {
        let mut state = self.state.lock().unwrap();
        if matches!(words[0], "BRPOPLPUSH" | "BLMOVEM") {
            state = self.pushed.wait_while(state, |state| state.list(words[1]).is_empty()).unwrap();
        }
        let integer = |value: usize| format!(":{value}\r\n");
        match *words {
            ["PING"] => "+PONG\r\n".to_owned(),
            ["QUEUE.SET", key, "LEASE", lease_ms, ref rest @ ..] => {
                let dead_letter =
                    rest.get(3).map(|dead| (rest[1].parse().unwrap(), dead.to_string()));
                let lease = Duration::from_millis(lease_ms.parse().unwrap());
                state.settings.insert(key.to_owned(), Settings { lease, dead_letter });
                "+OK\r\n".to_owned()
            }
            ["QUEUE.UNSET", key] => integer(state.settings.remove(key).iter().count()),
            ["LPUSH", key, ref elements @ ..] => {
                elements.iter().for_each(|element| state.push(key, element));
                self.pushed.notify_all();
                integer(state.list(key).len())
            }
            ["RPOP", key] => {
                state.list(key).pop_back().map_or("$-1\r\n".to_owned(), |job| bulk(&job))
            }
            ["RPOPLPUSH" | "BRPOPLPUSH", from, to, ..] => {
                state.shift(from, to).map_or("$-1\r\n".to_owned(), |element| bulk(&element))
            }
            ["LMOVEM" | "BLMOVEM", from, to, .., "COUNT", count, "BULK"] => {
                array((0..count.parse().unwrap()).map_while(|_| state.shift(from, to)))
            }
            ["LREM", key, _, element] => integer(usize::from(state.remove(key, element))),
            ["LRANGE", key, first, last] => {
                let (first, last): (usize, usize) = (first.parse().unwrap(), last.parse().unwrap());
                array(state.list(key).iter().take(last + 1).skip(first).cloned())
            }
            ["LLEN", key] => integer(state.list(key).len()),
            ["EXISTS", key] => integer(state.list(key).len().min(1)),
            ["DEL", key] => integer(state.lists.remove(key).iter().count()),
            _ => "-ERR unknown command\r\n".to_owned(),
        }
    }
}

impl State {
    pub fn list(&mut self, key: &str) -> &mut VecDeque<String> {
        self.lists.entry(key.to_owned()).or_default()
    }

    fn push(&mut self, key: &str, element: &str) {
        let stored = match self.fault.take_if(|_| element != "filler") {
            None => vec![element.to_owned()],
            Some(Fault::Lose) => vec![],
            Some(Fault::Double) => vec![element.to_owned(); 2],
            Some(Fault::Damage) => vec![element.replace('x', "y")],
        };
        stored.into_iter().for_each(|element| self.list(key).push_front(element));
        let jobs = self.lists.values().flatten().filter(|element| *element != "filler").count();
        self.most_jobs = self.most_jobs.max(jobs);
    }

    fn shift(&mut self, from: &str, to: &str) -> Option<String> {
        let element = self.list(from).pop_back()?;
        self.list(to).push_front(element.clone());
        if let Some(settings) = self.settings.get(from) {
            *self.deliveries.entry(element.clone()).or_default() += 1;
            self.leases.push(Lease {
                queue: from.to_owned(),
                processing: to.to_owned(),
                element: element.clone(),
                until: Instant::now() + settings.lease,
            });
        }
        Some(element)
    }

    fn remove(&mut self, key: &str, element: &str) -> bool {
        let is_its_lease = |lease: &Lease| lease.processing == key && lease.element == element;
        self.leases.iter().position(is_its_lease).map(|at| self.leases.remove(at));
        let list = self.list(key);
        list.iter().position(|other| other == element).and_then(|at| list.remove(at)).is_some()
    }

    fn expire_leases(&mut self) {
        let now = Instant::now();
        while !self.forgets_leases
            && let Some(lease) = self.leases.iter().find(|lease| lease.until <= now)
        {
            let (queue, processing, element) =
                (lease.queue.clone(), lease.processing.clone(), lease.element.clone());
            let dead_letter =
                self.settings.get(&queue).and_then(|settings| settings.dead_letter.clone());
            let dead = dead_letter.filter(|(most, _)| self.deliveries[&element] >= *most);
            if self.remove(&processing, &element) {
                self.list(&dead.map_or(queue, |(_, dead)| dead)).push_back(element);
            }
        }
    }
}

fn bulk(element: &str) -> String {
    format!("${}\r\n{element}\r\n", element.len())
}

fn array(elements: impl Iterator<Item = String>) -> String {
    let members: Vec<_> = elements.map(|element| bulk(&element)).collect();
    format!("*{}\r\n{}", members.len(), members.concat())
}

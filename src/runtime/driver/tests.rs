//! The driver's contract, on both drivers, in the corners where the kernel's interfaces differ.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::time::Instant;

use super::*;
use crate::runtime::epoll::Epoll;
use crate::runtime::uring::Uring;
use crate::runtime::uring::ring::{BUFFER_BYTES, BUFFERS, COMPLETIONS};

const ONE: ConnId = ConnId(0);
const OTHER: ConnId = ConnId(1);
const PATIENCE: Duration = Duration::from_secs(30);
/// More than a socket holds.
const LARGE_BYTES: usize = 3 << 20;

/// What has been reported of one connection.
#[derive(Default)]
struct Seen {
    input: Vec<u8>,
    ended: bool,
    drained: bool,
    broken: bool,
    released: Option<Socket>,
    left_unsent: Option<Vec<u8>>,
}

struct Rig<D> {
    driver: D,
    seen: BTreeMap<ConnId, Seen>,
}

impl<D: Driver> Rig<D> {
    fn new(driver: D) -> Self {
        Self { driver, seen: BTreeMap::new() }
    }

    /// Attaches one end of a new connection and returns the client's.
    fn connect(&mut self, id: ConnId) -> UnixStream {
        let (client, server) = UnixStream::pair().unwrap();
        client.set_nonblocking(true).unwrap();
        server.set_nonblocking(true).unwrap();
        self.driver.attach(id, server.into());
        self.seen.insert(id, Seen::default());
        client
    }

    fn send(&mut self, id: ConnId, bytes: &[u8]) {
        self.driver.output(id).unwrap().extend_from_slice(bytes);
        self.driver.send(id);
    }

    fn turn(&mut self, timeout: Duration) {
        self.driver.wait(Some(timeout));
        self.driver.report(|id, report| {
            let seen = self.seen.get_mut(&id).unwrap();
            match report {
                Report::Input(bytes) => seen.input.extend_from_slice(bytes),
                Report::Eof => seen.ended = true,
                Report::Room => {}
                Report::Drained => seen.drained = true,
                Report::Broken => seen.broken = true,
                Report::Released(socket) => seen.released = Some(socket),
                Report::Closed(_, outgoing) => seen.left_unsent = Some(outgoing.unsent().to_vec()),
            }
        });
    }

    /// Every turn may sleep to the end of our patience, so a lost wake-up is a failure.
    #[track_caller]
    fn until(&mut self, mut done: impl FnMut(&BTreeMap<ConnId, Seen>) -> bool) {
        let started = Instant::now();
        while !done(&self.seen) {
            self.turn(PATIENCE);
            assert!(started.elapsed() < PATIENCE, "the driver slept on its work");
        }
    }

    /// Sends `LARGE_BYTES` and checks that they arrive whole.
    #[track_caller]
    fn check_large_send(&mut self, id: ConnId, mut client: &UnixStream) {
        let (bytes, mut received) = (pattern(LARGE_BYTES), Vec::new());
        self.send(id, &bytes);
        assert!(self.driver.output(id).is_none());
        self.until(|seen| {
            let drained = seen[&id].drained;
            assert_eq!(
                client.read_to_end(&mut received).unwrap_err().kind(),
                ErrorKind::WouldBlock
            );
            drained
        });
        assert!(received == bytes && !self.driver.has_unsent());
    }
}

/// Bytes in which a lost, doubled or swapped piece shows.
fn pattern(length: usize) -> Vec<u8> {
    (0u32..).flat_map(u32::to_le_bytes).take(length).collect()
}

/// Writes as much of the pattern as the socket takes, and returns that.
fn fill(mut client: &UnixStream) -> Vec<u8> {
    let mut bytes = pattern(128 * 1024);
    let count = client.write(&bytes).unwrap();
    bytes.truncate(count);
    bytes
}

fn is_closed(mut client: &UnixStream) -> bool {
    !client.read_to_end(&mut Vec::new()).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

macro_rules! on_both_drivers {
    ($(fn $name:ident($rig:ident) $body:block)*) => {$(
        #[test]
        fn $name() {
            fn check(mut $rig: Rig<impl Driver>) $body
            check(Rig::new(Uring::new().unwrap()));
            check(Rig::new(Epoll::new().unwrap()));
        }
    )*};
}

on_both_drivers! {
    fn a_short_send_is_finished_as_the_client_reads(rig) {
        let client = rig.connect(ONE);
        rig.check_large_send(ONE, &client);
    }

    fn a_send_to_a_client_that_has_gone_is_reported(rig) {
        let client = rig.connect(ONE);
        rig.send(ONE, &pattern(LARGE_BYTES));
        rig.turn(Duration::ZERO);
        drop(client);
        rig.until(|seen| seen[&ONE].broken);
    }

    fn more_input_than_there_are_buffers_arrives_whole(rig) {
        let (mut clients, mut total_bytes) = (Vec::new(), 0);
        while total_bytes < 3 * usize::from(BUFFERS) * BUFFER_BYTES {
            let id = ConnId(clients.len() as u32);
            let client = rig.connect(id);
            let sent = fill(&client);
            client.shutdown(Shutdown::Write).unwrap();
            total_bytes += sent.len();
            clients.push((id, client, sent));
        }
        rig.until(|seen| seen.values().all(|seen| seen.ended));
        assert!(clients.iter().all(|(id, _, sent)| rig.seen[id].input == *sent));
    }

    fn clients_that_take_every_buffer_do_not_starve_another(rig) {
        let flooders = Vec::from_iter((1..40).map(|id| rig.connect(ConnId(id))));
        let mut modest = rig.connect(ONE);
        modest.write_all(b"x").unwrap();
        for _ in 0..10 {
            flooders.iter().for_each(|mut client| drop(client.write(&[0; 128 * 1024])));
            rig.turn(Duration::ZERO);
        }
        assert_eq!(rig.seen[&ONE].input, b"x");
    }

    fn an_overflow_of_completions_loses_no_input_output_or_waker(rig) {
        let (client, _other) = (rig.connect(ONE), rig.connect(OTHER));
        rig.turn(Duration::ZERO);
        // Each pause is a cancellation, and each of those has a completion.
        for _ in 0..2 * COMPLETIONS {
            rig.driver.set_reading(OTHER, false);
            rig.driver.set_reading(OTHER, true);
        }
        let sent = fill(&client);
        let waker = rig.driver.waker();
        waker();
        drop(waker);
        rig.check_large_send(ONE, &client);
        rig.until(|seen| seen[&ONE].input == sent);
        rig.turn(Duration::ZERO);

        // One more turn, which only the waker can end in time.
        rig.driver.waker()();
        let mut turns = 0..1;
        rig.until(|_| turns.next().is_none());
    }

    fn a_close_with_operations_under_way_closes_the_socket_and_spares_the_next(rig) {
        for turns_before_close in 0..3 {
            let old = rig.connect(ONE);
            rig.send(ONE, &pattern(LARGE_BYTES));
            (0..turns_before_close).for_each(|_| rig.turn(Duration::ZERO));
            fill(&old);
            assert!(rig.driver.close(ONE));

            let mut new = rig.connect(ONE);
            new.write_all(b"new").unwrap();
            rig.until(|seen| !seen[&ONE].input.is_empty());
            rig.check_large_send(ONE, &new);
            let seen = &rig.seen[&ONE];
            assert!(seen.input == b"new" && !seen.ended && !seen.broken);
            assert!(is_closed(&old));
            assert!(rig.driver.close(ONE) && !rig.driver.close(ONE));
        }
    }

    fn a_close_hands_over_exactly_what_is_unsent(rig) {
        for turns_before_close in 0..3 {
            let (mut client, bytes) = (rig.connect(ONE), pattern(LARGE_BYTES));
            for half in bytes.chunks(LARGE_BYTES / 2) {
                rig.driver.send_behind(ONE, half.to_vec());
                (0..turns_before_close).for_each(|_| rig.turn(Duration::ZERO));
            }
            rig.driver.close(ONE);
            rig.until(|seen| seen[&ONE].left_unsent.is_some());
            let mut received = Vec::new();
            client.read_to_end(&mut received).ok();
            received.extend(rig.seen[&ONE].left_unsent.as_ref().unwrap());
            assert!(received == bytes);
        }
    }

    fn a_released_socket_keeps_the_input_that_was_not_reported(rig) {
        for turns_before_input in 0..2 {
            let client = rig.connect(ONE);
            (0..turns_before_input).for_each(|_| rig.turn(Duration::ZERO));
            let sent = fill(&client);
            drop(client);
            rig.driver.release(ONE);
            rig.until(|seen| seen[&ONE].released.is_some());
            let Seen { mut input, released, .. } = rig.seen.remove(&ONE).unwrap();
            released.unwrap().read_to_end(&mut input).unwrap();
            assert!(input == sent);
        }
    }

    fn paused_input_waits_in_the_socket(rig) {
        let client = rig.connect(ONE);
        rig.driver.set_reading(ONE, false);
        rig.turn(Duration::ZERO);
        let sent = fill(&client);
        drop(client);
        rig.turn(Duration::ZERO);
        assert!(rig.seen[&ONE].input.is_empty());
        rig.driver.set_reading(ONE, true);
        rig.until(|seen| seen[&ONE].ended);
        assert!(rig.seen[&ONE].input == sent);
    }
}

//! Signals under concurrent load and upkeep, checked against a model of what was acknowledged.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::harness::{Request, Server, eventually, noise};
use crate::operator::SITES;

const CLIENTS: u64 = 4;
const KEYS_PER_CLIENT: usize = 6;
const SIZES: [usize; 5] = [0, 300, 5_000, 90_000, 450_000];

/// An object's bytes, or `None` if there is no such object.
type State = Option<Vec<u8>>;

/// Has keys of its own, so that it knows what each must hold.
struct Client {
    id: u64,
    random: StdRng,
    acknowledged: Vec<State>,
    /// The change whose answer never came. It may have been made, or not.
    in_doubt: Option<(usize, State)>,
}

impl Client {
    fn new(id: u64) -> Self {
        Self {
            id,
            random: StdRng::seed_from_u64(id),
            acknowledged: vec![None; KEYS_PER_CLIENT],
            in_doubt: None,
        }
    }

    fn path(&self, key: usize) -> String {
        format!("/box/{}-{key}", self.id)
    }

    /// Changes and reads its keys until the connection breaks.
    fn work(&mut self, server: &Server, changes: &AtomicUsize) -> io::Result<()> {
        let mut connection = BufReader::new(TcpStream::connect(server.address())?);
        loop {
            let key = self.random.random_range(..KEYS_PER_CLIENT);
            let (request, state) = self.next_change(server, key);
            self.in_doubt = Some((key, state));
            let (status, _) = exchange(&mut connection, request)?;
            assert!(matches!(status, 200 | 204), "a change got {status}");
            self.acknowledged[key] = self.in_doubt.take().unwrap().1;
            changes.fetch_add(1, Ordering::Relaxed);

            let key = self.random.random_range(..KEYS_PER_CLIENT);
            let found = state_of(exchange(&mut connection, server.get(&self.path(key)))?);
            assert!(
                found == self.acknowledged[key],
                "{} is stale or wrong",
                self.path(key)
            );
        }
    }

    fn next_change(&mut self, server: &Server, key: usize) -> (Request, State) {
        if self.random.random_ratio(1, 4) {
            return (server.delete(&self.path(key)), None);
        }
        let bytes = noise(
            self.random.random(),
            SIZES[self.random.random_range(..SIZES.len())],
        );
        let home = SITES[self.random.random_range(..SITES.len())];
        let request = server.put(&self.path(key)).header("x-hiercode-home", home);
        (request.body(&bytes), Some(bytes))
    }

    fn check(&mut self, server: &Server) {
        let in_doubt = self.in_doubt.take();
        for key in 0..KEYS_PER_CLIENT {
            let answer = server.get(&self.path(key)).send();
            let found = state_of((answer.status, answer.body));
            let was_in_flight = in_doubt.as_ref() == Some(&(key, found.clone()));
            assert!(
                found == self.acknowledged[key] || was_in_flight,
                "{} is wrong",
                self.path(key)
            );
            self.acknowledged[key] = found;
        }
    }
}

fn state_of((status, body): (u16, Vec<u8>)) -> State {
    assert!(matches!(status, 200 | 404), "a read got {status}");
    (status == 200).then_some(body)
}

/// A request on a connection that may break at any moment.
fn exchange(connection: &mut BufReader<TcpStream>, request: Request) -> io::Result<(u16, Vec<u8>)> {
    connection.get_mut().write_all(&request.bytes())?;
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if connection.read_line(&mut head)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    connection.read_exact(&mut body)?;
    Ok((head[9..12].parse().unwrap(), body))
}

/// Sends `signal` once `changes` more have been acknowledged, while a `settle` runs.
fn interrupt(server: &Server, clients: &mut [Client], changes: usize, signal: &str) {
    let done = AtomicUsize::new(0);
    thread::scope(|scope| {
        let spawn = |client| scope.spawn(|| Client::work(client, server, &done));
        let workers: Vec<_> = clients.iter_mut().map(spawn).collect();
        let has_reached = |count| {
            done.load(Ordering::Relaxed) >= count || workers.iter().any(|w| w.is_finished())
        };
        let mut settling = server.connect();
        eventually("half of the changes are made", || has_reached(changes / 2));
        settling.write(&server.post("/_hiercode/settle").bytes());
        eventually("all changes are made", || has_reached(changes));
        server.signal(signal);
    });
    assert!(
        done.into_inner() >= changes,
        "a connection broke before the signal"
    );
}

#[test]
fn nothing_acknowledged_is_lost_to_kill_9_or_sigterm() {
    let mut clients: Vec<_> = (0..CLIENTS).map(Client::new).collect();
    let mut server = Server::open();
    for (round, signal) in ["KILL", "KILL", "TERM", "KILL", "KILL", "KILL"]
        .into_iter()
        .enumerate()
    {
        interrupt(&server, &mut clients, 10 + 5 * round, signal);
        let setup = if signal == "TERM" {
            server.wait()
        } else {
            let setup = server.setup.clone();
            drop(server);
            setup
        };
        server = setup.start();
        clients.iter_mut().for_each(|client| client.check(&server));
    }

    server.report(&["settle"], 0);
    let scrub = server.report(&["scrub"], 0);
    assert_eq!([&scrub["bad_chunks"], &scrub["missing_chunks"]], [0, 0]);
    // Reading without a site shows that the crashes left every stripe's parity right.
    for site in SITES {
        server.says(&["fail", &format!("{site}:all")], 0);
        clients.iter_mut().for_each(|client| client.check(&server));
        server.says(&["revive", &format!("{site}:all")], 0);
    }
}

//! A node's machine. Each process has a runtime of its own, and so its own clock, which can drift
//! and be stopped. Dropping the runtime kills it where it stands.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;
use tokio::time::{Instant, advance, sleep_until};

use crate::host::Host;
use crate::network::{Parcel, send};
use crate::process::Process;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// As by SIGSTOP: its timers are overdue when it wakes.
    Stopped,
    /// As a machine that sleeps: only its `uptime` goes on.
    Suspended,
}

pub struct Machine {
    pub host: Arc<Host>,
    /// How long a second is on its clock.
    pub second: Duration,
    /// When its daemon is started, if none runs.
    pub starts_at: Option<Duration>,
    /// With when it ends.
    pub pause: Option<(Pause, Duration)>,
    running: Option<Running>,
}

struct Running {
    runtime: Runtime,
    process: Arc<Process>,
    /// What its timers' clock should show.
    clock: Instant,
    is_behind: bool,
}

impl Machine {
    pub fn new(host: Host, second: Duration) -> Self {
        Self {
            host: Arc::new(host),
            second,
            starts_at: None,
            pause: None,
            running: None,
        }
    }

    pub fn process(&self) -> Option<&Arc<Process>> {
        self.running.as_ref().map(|running| &running.process)
    }

    pub fn serves(&self) -> bool {
        (self.process()).is_some_and(|process| process.catalog.lock().is_some())
    }

    pub fn leads(&self) -> bool {
        let replica = self.process().and_then(|process| process.replica());
        replica.is_some_and(|replica| replica.leads())
    }

    /// Starts a process that does nothing yet.
    pub fn boot(&mut self) -> Arc<Process> {
        let mut builder = Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        let process = Process::new(&self.host);
        self.running = Some(Running {
            clock: runtime.block_on(async { Instant::now() }),
            process: process.clone(),
            is_behind: false,
            runtime,
        });
        process
    }

    pub fn spawn<F>(&self, task: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        self.running.as_ref().unwrap().runtime.spawn(task)
    }

    pub fn kill(&mut self) {
        self.pause = None;
        if let Some(Running {
            runtime, process, ..
        }) = self.running.take()
        {
            process.die();
            drop(runtime);
            // Their seams refer to the process.
            let parts = (process.replica.lock().take(), process.catalog.lock().take());
            drop(parts);
        }
    }

    pub fn lose_power(&mut self) {
        self.kill();
        let dice = &self.host.world.dice;
        (self.host.databases).lose_power(|unsynced| dice.roll(0..2 * unsynced + 1).min(unsynced));
    }

    /// Delivers what has arrived, and lets `tick` of true time pass.
    pub fn step(&mut self, tick: Duration) {
        let (world, node) = (self.host.world.clone(), self.host.node);
        let now = world.now();
        if self.running.is_none() && self.starts_at.take_if(|at| *at <= now).is_some() {
            world.note("starts", self.host.name());
            let process = self.boot();
            self.spawn(process.serve());
        }
        self.pause.take_if(|(_, until)| *until <= now);
        let tick = self.second * tick.as_millis() as u32 / 1000;
        if let (Some((pause, _)), Some(running)) = (self.pause, &mut self.running) {
            match pause {
                Pause::Stopped => (running.clock, running.is_behind) = (running.clock + tick, true),
                Pause::Suspended => *running.process.suspended.lock() += tick,
            }
            return;
        }
        while let Some(parcel) = { world.network.lock().take_arrival(node, now) } {
            self.receive(parcel);
        }
        let Some(running) = &mut self.running else {
            return;
        };
        let (began, is_behind) = (running.clock, std::mem::take(&mut running.is_behind));
        running.clock += tick;
        running.runtime.block_on(async {
            if is_behind {
                advance(began - Instant::now()).await;
            }
            sleep_until(running.clock).await;
        });
        if running.process.is_dead() {
            world.note("processes ended", self.host.name());
            match world.dice.one_in(2) {
                true => self.kill(),
                false => self.lose_power(),
            }
            self.starts_at = Some(now + world.dice.millis(0..1500));
        }
    }

    fn receive(&self, parcel: Parcel) {
        let (from, letter, reply) = match parcel {
            Parcel::Reply(reply, answer) => return drop(reply.send(answer)),
            Parcel::Request {
                from,
                letter,
                reply,
            } => (from, letter, reply),
        };
        let host = self.host.clone();
        let answer = move |answer| send(&host.world, host.node, from, Parcel::Reply(reply, answer));
        let listening =
            (self.process()).and_then(|process| Some((process.clone(), process.replica()?)));
        let Some((process, replica)) = listening else {
            return answer(Err("the connection is refused".into()));
        };
        self.spawn(async move {
            let bytes = replica.answer(&letter).await;
            if !process.is_dead() {
                answer(Ok(bytes));
            }
        });
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.kill();
    }
}

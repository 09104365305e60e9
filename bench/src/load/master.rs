//! The system under load. Each worker is a process with a pipe of its own, and all answer on one.

use std::collections::VecDeque;
use std::io::{ErrorKind, PipeReader, PipeWriter, Read, Write, pipe};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::wait::{WaitPidFlag, WaitStatus, wait, waitpid};
use nix::unistd::{ForkResult, Pid, fork};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::Model;

/// While there are this many workers, new ones have to wait.
const CROWD: usize = 8_000;
/// How many of a worker's requests can be unanswered. With more, its pipe could block the master.
const WINDOW: u32 = 128;

/// A letter, the worker's number, and the nanoseconds at which the request was sent.
type Message = [u64; 3];
const REQUEST: u64 = b'Q' as u64;
const RESPONSE: u64 = b'A' as u64;

struct Worker {
    pid: Pid,
    pipe: PipeWriter,
    unsent: u32,
    unanswered: u32,
}

struct Master {
    start: Instant,
    random: SmallRng,
    /// By number. One is told to end by the closing of its pipe.
    workers: Vec<Option<Worker>>,
    live: usize,
    /// Those that have requests still to be sent.
    turns: VecDeque<usize>,
    /// Those that have been told to end. Waiting for any child would search them all.
    leavers: VecDeque<Pid>,
    inbox: (PipeReader, PipeWriter),
    responses: u64,
    waited: Duration,
}

/// Prints the mean response time in milliseconds, and the duration in seconds.
pub(crate) fn master(model: &Model) -> Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
    let (mut random, inbox) = (SmallRng::seed_from_u64(model.parameters.seed), pipe()?);
    fcntl(&inbox.0, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    let mut tasks = VecDeque::from(model.tasks(&mut random)?);
    let mut master = Master {
        start: Instant::now(),
        random,
        workers: Vec::new(),
        live: 0,
        turns: VecDeque::new(),
        leavers: VecDeque::new(),
        inbox,
        responses: 0,
        waited: Duration::ZERO,
    };
    while master.live > 0 || !tasks.is_empty() {
        let now = master.start.elapsed();
        while let Some(task) = tasks.pop_front_if(|task| task.start <= now && master.live < CROWD) {
            master.create(task.requests)?;
        }
        master.send(model.parameters.send)?;
        let is_waiting = !master.receive(model.parameters.recv)? && master.turns.is_empty();
        if is_waiting && (master.live > 0 || !tasks.is_empty()) {
            let pause =
                tasks.front().map(|task| task.start.saturating_sub(master.start.elapsed()).into());
            ppoll(&mut [PollFd::new(master.inbox.0.as_fd(), PollFlags::POLLIN)], pause, None)?;
        }
    }
    while wait().is_ok() {}
    println!(
        "{} {}",
        master.waited.as_secs_f64() * 1e3 / master.responses as f64,
        master.start.elapsed().as_secs_f64()
    );
    Ok(())
}

impl Master {
    fn create(&mut self, requests: u32) -> Result<()> {
        let (requested, pipe) = pipe()?;
        // SAFETY: this process has one thread.
        let ForkResult::Parent { child: pid } = unsafe { fork() }? else {
            work(&requested, &self.inbox.1)
        };
        self.turns.push_back(self.workers.len());
        self.workers.push(Some(Worker { pid, pipe, unsent: requests, unanswered: 0 }));
        self.live += 1;
        let has_ended =
            |pid: &mut Pid| waitpid(*pid, Some(WaitPidFlag::WNOHANG)) != Ok(WaitStatus::StillAlive);
        while self.leavers.pop_front_if(has_ended).is_some() {}
        Ok(())
    }

    /// Each worker gets requests until a trial fails.
    fn send(&mut self, probability: f64) -> Result<()> {
        for number in std::mem::take(&mut self.turns) {
            let Some(worker) = &mut self.workers[number] else { continue };
            while worker.unsent > 0
                && worker.unanswered < WINDOW
                && self.random.random_bool(probability)
            {
                let request: Message =
                    [REQUEST, number as u64, self.start.elapsed().as_nanos().try_into()?];
                worker.pipe.write_all(bytemuck::bytes_of(&request))?;
                (worker.unsent, worker.unanswered) = (worker.unsent - 1, worker.unanswered + 1);
            }
            self.turns.extend((worker.unsent > 0).then_some(number));
        }
        Ok(())
    }

    /// Takes responses until a trial fails, once for each worker. Gives whether there may be more.
    fn receive(&mut self, probability: f64) -> Result<bool> {
        for _ in 0..self.live.max(1) {
            while self.random.random_bool(probability) {
                let mut response = Message::default();
                match self.inbox.0.read_exact(bytemuck::bytes_of_mut(&mut response)) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                    result => result?,
                }
                let [_, number, sent] = response;
                self.waited += self.start.elapsed().saturating_sub(Duration::from_nanos(sent));
                self.responses += 1;
                let is_done = |worker: &mut Worker| {
                    worker.unanswered -= 1;
                    worker.unanswered + worker.unsent == 0
                };
                if let Some(worker) = self.workers[usize::try_from(number)?].take_if(is_done) {
                    self.live -= 1;
                    self.leavers.push_back(worker.pid);
                }
            }
        }
        Ok(true)
    }
}

fn work(requests: &PipeReader, responses: &PipeWriter) -> ! {
    let mut message = Message::default();
    // SAFETY: the calls take descriptors and this buffer, and nothing that owns one runs again.
    unsafe {
        libc::dup2(requests.as_raw_fd(), 0);
        libc::dup2(responses.as_raw_fd(), 1);
        // The other workers' pipes would never end while this one had them open.
        libc::close_range(3, u32::MAX, 0);
        while libc::read(0, message.as_mut_ptr().cast(), size_of::<Message>()) > 0 {
            message[0] = RESPONSE;
            libc::write(1, message.as_ptr().cast(), size_of::<Message>());
        }
        libc::_exit(0)
    }
}

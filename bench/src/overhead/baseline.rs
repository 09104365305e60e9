//! Runs one of the baseline probes, as a process of its own.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use aya::maps::{HashMap, RingBuf};
use aya::programs::BtfTracePoint;
use aya::{Btf, Ebpf};
use nix::sys::signal::{SigSet, Signal};

const OBJECT: &str = "probes/bpfel-unknown-none/probes/examples/baseline";
/// `PROC_PID_INIT_INO`
const FIRST_NAMESPACE: u64 = 0xefff_fffc;

/// The floor and bpftrace go by the kernel's own pids, which elsewhere would be other processes'.
pub(super) fn require_first_namespace() -> Result<()> {
    let namespace = std::fs::metadata("/proc/self/ns/pid")?.ino();
    ensure!(namespace == FIRST_NAMESPACE, "this benchmark cannot run in a pid namespace");
    Ok(())
}

/// Goes on until SIGINT, and then says how many events there were.
pub(crate) fn baseline(program: &str, pid: u32) -> Result<()> {
    let interrupt = SigSet::from(Signal::SIGINT);
    interrupt.thread_block()?;
    let mut ebpf = Ebpf::load_file(crate::built(OBJECT)?)?;
    let mut traced = HashMap::<_, u32, u64>::try_from(ebpf.take_map("TRACED").context("no map")?)?;
    let mut ring = RingBuf::try_from(ebpf.take_map("RING").context("no ring")?)?;
    traced.insert(pid, 0, 0)?;
    let probe: &mut BtfTracePoint = ebpf.program_mut(program).context("no program")?.try_into()?;
    probe.load("sys_exit", &Btf::from_sys_fs()?)?;
    probe.attach()?;
    eprintln!("attached");
    let (waiter, mut events) = (std::thread::spawn(move || interrupt.wait()), 0_u64);
    while program == "floor" && !waiter.is_finished() {
        std::thread::sleep(Duration::from_millis(1));
        while let Some(record) = ring.next() {
            events += u64::from(std::hint::black_box(record.last().copied()).is_some());
        }
    }
    _ = waiter.join();
    eprintln!(r#"{{"events":{events},"lost":{}}}"#, traced.get(&pid, 0)?);
    Ok(())
}

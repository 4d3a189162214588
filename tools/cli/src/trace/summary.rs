//! What stands out in a timeline: the longest waits and holds, the syncs never destroyed and the waits that never ended.

use std::cmp::Reverse;
use std::io::{self, Write};
use std::path::Path;

use super::records::Destroyer;
use super::timeline::{Hold, Standing, Thread, Timeline, Wait};
use crate::text::{HEADING, count, duration, printable, unicode};

const LINES_IN_A_LIST: usize = 5;

pub fn write(timeline: &Timeline, output: &Path, out: &mut dyn Write) -> io::Result<()> {
    let created = timeline.syncs.iter().filter_map(|sync| Some((sync, sync.created?)));
    writeln!(
        out,
        "Wrote {}: {}, {} and {} in {}, over {}.",
        printable(&unicode(output)),
        count(created.clone().count(), "sync"),
        count(timeline.fences.len(), "fence"),
        count(timeline.waits.len(), "wait"),
        count(timeline.processes().len(), "process"),
        duration(timeline.end),
    )?;
    if timeline.threads.is_empty() {
        return writeln!(
            out,
            "No EGL sync was used on Fenceline. If one was expected, try: fenceline run fenceline doctor"
        );
    }

    let thread = |thread: Thread| format!("{} [{}]", timeline.thread_name(thread), thread.tid);
    let wait_line = |wait: &Wait| {
        let (length, sync) = (duration(wait.end - wait.start), timeline.syncs[wait.sync].name());
        let (waiter, start) = (thread(wait.thread), duration(wait.start));
        let event = wait.standing.map(|it| standing(timeline, it)).unwrap_or_default();
        format!("{length:>10}  {} on {sync} by {waiter} at {start}: {}{event}", wait.call, wait.result())
    };
    let (mut ended, endless): (Vec<&Wait>, Vec<&Wait>) = timeline.waits.iter().partition(|wait| wait.outcome.is_some());
    ended.sort_by_key(|wait| Reverse(wait.end - wait.start));
    ended.truncate(LINES_IN_A_LIST);
    list(out, "Longest waits", ended, wait_line)?;

    let kept = created.filter(|(sync, _)| !matches!(sync.destroyed, Some((_, Destroyer::Application))));
    list(out, "Syncs never destroyed", kept.collect(), |(sync, (time, creator))| {
        let fate = if sync.destroyed.is_some() { ", left to eglTerminate" } else { "" };
        format!("{}, created by {} at {}{fate}", sync.name(), thread(creator), duration(time))
    })?;
    list(out, "Waits that never ended", endless, wait_line)?;

    if timeline.holds.is_empty() {
        return Ok(());
    }
    let mut holds: Vec<&Hold> = timeline.holds.iter().collect();
    holds.sort_by_key(|Hold { wait, .. }| (wait.outcome.is_some(), Reverse(wait.end - wait.start)));
    list(out, "Longest holds", holds, |hold| {
        let calls = hold.blocked.iter().map(|&index| &timeline.waits[index]);
        let calls = calls.map(|call| format!("; {} blocked for {}", call.call, duration(call.end - call.start)));
        wait_line(&hold.wait) + &calls.collect::<String>()
    })
}

fn standing(timeline: &Timeline, Standing { awaited, last, pending }: Standing) -> String {
    let process = |pid| format!("{} [{pid}]", timeline.process_name(pid));
    let last = last.map_or("no raise is on record".to_owned(), |(value, cause)| {
        let place = timeline.place(cause);
        format!("last raised to {value} by {} at {}", process(place.pid), duration(place.end))
    });
    let pending = pending.map_or(String::new(), |(value, cause)| {
        format!("; no signal seen of the fence for {value} in {}", process(timeline.place(cause).pid))
    });
    format!("; awaits {awaited}, {last}{pending}")
}

fn list<T>(out: &mut dyn Write, title: &str, items: Vec<T>, line: impl Fn(T) -> String) -> io::Result<()> {
    let total = items.len();
    writeln!(out, "\n{HEADING}{title}:{HEADING:#}{}", if total == 0 { " none" } else { "" })?;
    for item in items.into_iter().take(LINES_IN_A_LIST) {
        writeln!(out, "  {}", printable(&line(item)))?;
    }
    if total > LINES_IN_A_LIST {
        writeln!(out, "  and {} more", total - LINES_IN_A_LIST)?;
    }
    Ok(())
}

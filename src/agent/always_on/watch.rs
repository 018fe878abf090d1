//! The agent that the layer starts for one device. It ends with that device, since a launcher such as Steam takes any
//! process that a game has left behind for the game.

use super::installation::Installation;
use super::{SESSION_PREFIX, rescue, store};
use crate::Dump;
use crate::agent::session::Session;
use crate::agent::uploads::Uploads;
use crate::agent::watch::Watcher;
use crate::agent::{POLL_INTERVAL, abandoned};
use crate::format::model::{Exit, Trigger};
use crate::journal::orders::Orders;
use crate::os::processes::{Life, Status};
use crate::os::supervise::{self, Reaped, Supervisor};
use crate::os::{desktop, identity};
use crate::report::VerdictKind;
use crate::report::render::{escape, kind_name};
use std::io::{self, Write};
use std::iter;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// For how long the layer may take to make the journal.
const LONGEST_START: Duration = Duration::from_secs(60);
/// At the end of a desktop session, the program is asked to stop at the same moment, perhaps over a GPU hang.
const STOP_GRACE: Duration = Duration::from_secs(2);

/// `folder` holds the layer's orders. Nothing is said of an error: the program then runs unwatched.
pub fn watch(folder: &Path, pid: u32, program: &str) -> io::Result<()> {
    supervise::leave_inheritance()?;
    let supervisor = Supervisor::new()?;
    let installation = folder.parent().and_then(Installation::read);
    let (installation, orders) = (installation.filter(|found| found.version == env!("CARGO_PKG_VERSION")))
        .zip(Orders::read(folder))
        .ok_or(io::ErrorKind::NotFound)?;
    let life = Life::of(pid, identity::pid_namespace()).ok_or(io::ErrorKind::NotFound)?;
    let output = store::output(&installation.output, program, pid)?;
    let session = Session::create(SESSION_PREFIX, &orders.settings)?;
    writeln!(io::stdout(), "{}", session.folder().0.display())?;

    let mut watcher =
        Watcher::new(session.folder().clone(), orders.settings, installation.watchdog, output, true);
    let mut news =
        News { uploads: Uploads::new(&supervisor, installation.on_dump.as_ref()), notices: Vec::new() };
    let mut rescuer = start_rescue(&installation, &session);
    let (start, mut stop, mut is_stopping) = (Instant::now(), None, false);
    let is_stopped = loop {
        let request = supervisor.wait(POLL_INTERVAL);
        let status = life.status();
        if request.as_ref().is_some_and(|request| request.asks_to_stop()) {
            stop = stop.or(Some(Instant::now()));
            // A service manager also stops what a crashed program has left behind.
            is_stopping |= status == Status::Running;
        }
        // A program that ends at once is gone before its greeting is read, and only `life` knows how.
        let ended = match status {
            Status::Ended(exit) => Some((pid, exit)),
            Status::Running | Status::Ending => None,
        };
        // Before the poll, which then cannot miss the journal.
        let has_begun =
            ended.is_some() || session.folder().begun().exists() || start.elapsed() > LONGEST_START;
        watcher.poll(Instant::now(), ended.as_slice(), is_stopping);
        if request.is_some_and(|request| request.asks_for_dump()) {
            watcher.dump_on_request();
        }
        let mut fresh = watcher.take_fresh_dumps();
        fresh.extend(rescued(rescuer.take_if(|rescuer| rescuer.is_finished())));
        news.spread(fresh);
        if has_begun && !watcher.is_watching() {
            break false;
        } else if status != Status::Ending && stop.is_some_and(|since| since.elapsed() > STOP_GRACE) {
            break true;
        }
    };
    if is_stopped {
        // The program goes on recording there, for a later rescue.
        session.keep();
    } else {
        let summary = watcher.finish();
        if summary.unsaved && rescue::has_room_to_wait() {
            session.keep();
        } else {
            drop(session);
        }
        news.spread(summary.fresh);
        // Only now, since the dump of a stall may yet be taken back.
        summary.dumps.iter().for_each(|dump| store::make_room_for(dump));
    }
    news.spread(rescued(rescuer));
    news.finish();
    Ok(())
}

/// On a thread, so that neither a delay nor a panic there costs this device its dump.
fn start_rescue(installation: &Installation, session: &Session) -> Option<JoinHandle<Vec<PathBuf>>> {
    let (output, spool) = (installation.output.clone(), session.spool().to_owned());
    let work = move || {
        spool.parent().inspect(|place| abandoned::sweep_spools(place));
        rescue::rescue(&output)
    };
    thread::Builder::new().spawn(work).ok()
}

fn rescued(rescuer: Option<JoinHandle<Vec<PathBuf>>>) -> Vec<PathBuf> {
    rescuer.and_then(|rescuer| rescuer.join().ok()).unwrap_or_default()
}

/// What follows the writing of a dump.
struct News<'a> {
    uploads: Uploads<'a>,
    notices: Vec<JoinHandle<()>>,
}

impl News<'_> {
    fn spread(&mut self, dumps: Vec<PathBuf>) {
        let ended = iter::from_fn(|| match supervise::reap() {
            Reaped::Child(pid, status) => Some((pid, supervise::exit_of(status))),
            Reaped::AllRunning | Reaped::NoChildren => None,
        });
        self.uploads.note_ended(&Vec::from_iter(ended));
        for dump in &dumps {
            let dump = dump.clone();
            // The thread also keeps a mistake in the analysis from the watch.
            self.notices.extend(thread::Builder::new().spawn(move || notify(&dump)));
        }
        self.uploads.start(dumps);
    }

    fn finish(self) {
        self.uploads.finish();
        self.notices.into_iter().for_each(|notice| drop(notice.join()));
    }
}

fn notify(path: &Path) {
    let Ok(dump) = Dump::open(path) else { return };
    let Some(capture) = &dump.facts.capture else { return };
    let report = crate::analyze(&dump, &crate::Options::default());
    // Where the system does not tell how a process ended, it may only have been asked to stop.
    if capture.trigger == Trigger::ProcessDied
        && capture.process.exit == Some(Exit::Unknown)
        && report.verdict.kind == VerdictKind::ProcessCrash
    {
        return;
    }
    let simulated = if report.simulated { " (simulated)" } else { "" };
    let title = format!("{}: {}{simulated}", capture.process.name, kind_name(report.verdict.kind));
    // The path comes first, since some desktops cut the text short.
    let text = [&*path.to_string_lossy(), &report.verdict.summary].map(escape).join("\n");
    desktop::notify(&escape(&title), &text);
}

//! The moments that no real driver stays in long enough to test, on journals that hold only a header.

use super::device::{ASKING_PATIENCE, FAULT_CLAIM, FAULT_GRACE};
use super::*;
use crate::Dump;
use crate::agent::session::Session;
use crate::format::model::{MarkerMode, Trigger};
use crate::journal::layout::{DeviceState, Field, MAGIC, SMALLEST};
use crate::os::identity;
use rustix::fs::{FlockOperation, flock};
use std::fs::File;
use std::os::unix::fs::FileExt;

const WATCHDOG: Duration = Duration::from_secs(10);

/// The journal is this process's own, so it runs on until a test says otherwise.
struct Scene {
    watcher: Watcher,
    journal: File,
    path: PathBuf,
    session: Session,
    now: Instant,
}

impl Scene {
    fn new(state: DeviceState) -> Self {
        let settings =
            Settings { markers: Some(MarkerMode::Off), journal_size: SMALLEST, ..Settings::default() };
        let session = Session::create(crate::agent::abandoned::SESSION_PREFIX, &settings).unwrap();
        let folder = session.folder().clone();
        let pid = std::process::id();
        let mut greeting = Vec::new();
        let process = Process { pid, ..Process::default() };
        crate::format::codec::encode(
            &Greeting { process, pid_namespace: identity::pid_namespace(), started: None },
            &mut greeting,
        );
        fs::write(folder.entry(&Entry::Greeting { pid }), greeting).unwrap();
        let path = folder.entry(&Entry::Journal { pid, serial: 0 });
        let journal = File::create_new(&path).unwrap();
        flock(&journal, FlockOperation::LockExclusive).unwrap();
        journal.set_len(SMALLEST).unwrap();
        journal.write_all_at(&MAGIC.to_le_bytes(), 0).unwrap();
        let output = Output::checked(session.places()[0]).unwrap();
        let watcher = Watcher::new(folder, settings, Some(Watchdog::exactly(WATCHDOG)), output, true);
        let mut scene = Self { watcher, journal, path, session, now: Instant::now() };
        scene.enter(state);
        scene
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.watcher.poll(self.now, &[], false);
    }

    fn set(&mut self, field: Field, value: u64) {
        self.journal.write_all_at(&value.to_le_bytes(), field as u64 * 8).unwrap();
        self.pass(Duration::ZERO);
    }

    fn enter(&mut self, state: DeviceState) {
        self.set(Field::State, state as u64);
    }

    fn stall(&mut self, submission: u64, time: Duration) {
        self.set(Field::StalledSubmission, submission);
        self.set(Field::StalledFor, time.as_nanos() as u64);
    }

    fn unlock(&self) {
        flock(&self.journal, FlockOperation::Unlock).unwrap();
    }

    fn die(&mut self, exit: Exit) {
        self.unlock();
        self.watcher.poll(self.now, &[(std::process::id(), exit)], false);
    }

    fn dumps(&self) -> Vec<Dump> {
        let files = fs::read_dir(self.session.places()[0]).unwrap().map(|file| file.unwrap().path());
        let is_dump = |path: &PathBuf| path.extension().unwrap() == "vkfault" && *path != self.provisional();
        let mut paths: Vec<_> = files.filter(is_dump).collect();
        paths.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
        paths.iter().map(|path| Dump::open(path).unwrap()).collect()
    }

    fn provisional(&self) -> PathBuf {
        self.session.spool().join("crash.provisional.vkfault")
    }

    fn triggers(&self) -> Vec<Trigger> {
        self.dumps().into_iter().map(|dump| dump.facts.capture.unwrap().trigger).collect()
    }

    fn only_dump(&self) -> Dump {
        assert_eq!(self.dumps().len(), 1);
        self.dumps().remove(0)
    }
}

#[test]
fn a_slow_driver_gets_an_early_dump_that_its_answer_replaces() {
    let mut scene = Scene::new(DeviceState::Asking);
    assert_eq!(scene.triggers(), []);
    scene.pass(2 * ASKING_PATIENCE);
    assert_eq!(scene.only_dump().facts.vendor_binary, b"");

    fs::write(&scene.session.folder().vendor_binary(&scene.path)[1], "answer").unwrap();
    scene.enter(DeviceState::Lost);
    assert_eq!(scene.only_dump().facts.vendor_binary, b"answer");
    assert!(!scene.path.exists());
}

#[test]
fn a_death_inside_the_fault_query_gets_a_dump_with_the_signal() {
    let mut scene = Scene::new(DeviceState::Asking);
    scene.die(Exit::Signal(11));
    assert_eq!(scene.only_dump().facts.capture.unwrap().process.exit, Some(Exit::Signal(11)));
}

#[test]
fn an_exit_with_a_healthy_device_frees_the_journal() {
    let mut scene = Scene::new(DeviceState::Live);
    assert!(scene.watcher.has_devices());
    scene.die(Exit::Code(0));
    assert!(!scene.watcher.has_devices() && !scene.path.exists());
    assert!(scene.watcher.finish().dumps.is_empty());
}

#[test]
fn an_overwritten_header_is_no_loss() {
    let mut scene = Scene::new(DeviceState::Live);
    scene.journal.write_all_at(&[0xa5; 4096], 0).unwrap();
    scene.die(Exit::Code(0));
    let summary = scene.watcher.finish();
    assert!(summary.dumps.is_empty() && !summary.unsaved);
}

#[test]
fn destroying_a_lost_device_is_not_taken_for_an_exit() {
    let mut scene = Scene::new(DeviceState::Live);
    scene.unlock();
    scene.enter(DeviceState::Lost);
    assert_eq!(scene.only_dump().facts.capture.unwrap().process.exit, None);
}

#[test]
fn each_stall_gets_one_dump_until_its_work_finishes() {
    let mut scene = Scene::new(DeviceState::Live);
    for submission in [7, 9] {
        scene.stall(submission, WATCHDOG / 2);
        assert_eq!(scene.triggers(), []);
        scene.stall(submission, WATCHDOG);
        scene.stall(submission, 3 * WATCHDOG);
        assert_eq!(scene.triggers(), [Trigger::Watchdog]);
    }
    scene.stall(0, Duration::ZERO);
    assert_eq!(scene.triggers(), []);
    assert!(scene.watcher.finish().dumps.is_empty());
}

#[test]
fn a_loss_replaces_the_dumps_that_announced_it() {
    let mut scene = Scene::new(DeviceState::Live);
    scene.set(Field::RecoveredFaults, 1);
    scene.pass(FAULT_GRACE);
    scene.stall(7, WATCHDOG);
    assert_eq!(scene.triggers(), [Trigger::RecoveredFault, Trigger::Watchdog]);
    scene.enter(DeviceState::Lost);
    scene.die(Exit::Signal(libc::SIGABRT));
    assert_eq!(scene.triggers(), [Trigger::DeviceLost]);
}

#[test]
fn a_loss_claims_only_a_recent_fault() {
    let (fault, loss) = (Trigger::RecoveredFault, Trigger::DeviceLost);
    for (delay, expected) in [(FAULT_CLAIM, &[loss][..]), (2 * FAULT_CLAIM, &[fault, loss])] {
        let mut scene = Scene::new(DeviceState::Live);
        scene.set(Field::RecoveredFaults, 1);
        assert_eq!(scene.triggers(), []);
        scene.pass(FAULT_GRACE);
        scene.pass(delay);
        scene.enter(DeviceState::Lost);
        assert_eq!(scene.triggers(), expected);
    }
}

#[test]
fn a_storm_gets_a_few_dumps_ever_further_apart() {
    let mut scene = Scene::new(DeviceState::Live);
    let mut seconds = Vec::new();
    for second in 0..120 {
        scene.set(Field::RecoveredFaults, second + 1);
        scene.pass(Duration::from_secs(1));
        seconds.resize(scene.dumps().len(), second);
    }
    assert_eq!(seconds, [0, 1, 5, 21, 85]);
    scene.enter(DeviceState::Closed);
    assert_eq!(scene.triggers(), [Trigger::RecoveredFault; ration::MOST_DUMPS as usize]);
}

#[test]
fn a_destroyed_device_keeps_its_stall_and_gets_its_fault() {
    let mut scene = Scene::new(DeviceState::Live);
    scene.stall(7, WATCHDOG);
    scene.set(Field::RecoveredFaults, 1);
    scene.enter(DeviceState::Closed);
    assert_eq!(scene.triggers(), [Trigger::Watchdog, Trigger::RecoveredFault]);
    assert!(!scene.path.exists());
}

#[test]
fn a_journal_that_someone_deletes_still_gives_its_dumps() {
    let mut scene = Scene::new(DeviceState::Live);
    scene.stall(7, WATCHDOG);
    fs::remove_file(&scene.path).unwrap();
    scene.pass(WATCHDOG);
    assert_eq!(scene.triggers(), [Trigger::Watchdog]);
    scene.enter(DeviceState::Lost);
    assert_eq!(scene.triggers(), [Trigger::DeviceLost]);
}

#[test]
fn an_unknown_end_is_a_death_unless_an_exit_had_begun_or_was_asked_for() {
    for (exiting, stopping, expected) in
        [(0, false, &[Trigger::ProcessDied][..]), (1, false, &[]), (0, true, &[])]
    {
        let mut scene = Scene::new(DeviceState::Live);
        scene.set(Field::Exiting, exiting);
        scene.unlock();
        scene.watcher.poll(scene.now, &[(std::process::id(), Exit::Unknown)], stopping);
        assert_eq!(scene.triggers(), expected);
    }
}

#[test]
fn a_death_before_the_journal_has_a_size_gets_a_dump() {
    let mut scene = Scene::new(DeviceState::Starting);
    scene.journal.set_len(0).unwrap();
    scene.die(Exit::Signal(libc::SIGKILL));
    assert_eq!(scene.triggers(), [Trigger::ProcessDied]);
    assert!(!scene.watcher.finish().unsaved);
}

#[test]
fn a_provisional_dump_lasts_from_a_second_of_stall_until_there_is_more_to_say() {
    type End = fn(&mut Scene);
    let ends: [(End, &[Trigger]); 7] = [
        (|scene| scene.stall(0, Duration::ZERO), &[]),
        // A marker has moved, within the same submission.
        (|scene| scene.stall(7, Duration::ZERO), &[]),
        (|scene| scene.enter(DeviceState::Closed), &[]),
        (|scene| scene.stall(7, WATCHDOG), &[Trigger::Watchdog]),
        (|scene| scene.enter(DeviceState::Lost), &[Trigger::DeviceLost]),
        (|scene| scene.die(Exit::Signal(libc::SIGTERM)), &[Trigger::ProcessDied]),
        (
            |scene| {
                scene.enter(DeviceState::Asking);
                scene.pass(2 * ASKING_PATIENCE);
            },
            &[Trigger::DeviceLost],
        ),
    ];
    for (end, expected) in ends {
        let mut scene = Scene::new(DeviceState::Live);
        scene.stall(7, Provisional::DUE / 2);
        assert!(!scene.provisional().exists());
        scene.stall(7, Provisional::DUE);
        assert!(Dump::open(scene.provisional()).unwrap().facts.provisional.is_some());
        assert!(scene.watcher.take_fresh_dumps().is_empty(), "it would be uploaded");
        end(&mut scene);
        assert!(!scene.provisional().exists());
        assert_eq!(scene.triggers(), expected);
        assert!(scene.dumps().iter().all(|dump| dump.facts.provisional.is_none()));
    }
}

#[test]
fn the_analysis_calls_a_death_a_crash_exactly_if_the_agent_does() {
    use crate::report::Confidence;
    for signal in 1..=64 {
        let mut scene = Scene::new(DeviceState::Live);
        scene.die(Exit::Signal(signal));
        let process = Process { exit: Some(Exit::Signal(signal)), ..Process::default() };
        let capture = collect::capture(&Settings::default(), Trigger::ProcessDied, process);
        let dump =
            Dump::from_facts(crate::format::model::Facts { capture: Some(capture), ..Default::default() });
        let is_sure =
            crate::analyze(&dump, &crate::Options::default()).verdict.confidence == Confidence::High;
        assert_eq!(is_sure, !scene.dumps().is_empty(), "signal {signal}");
    }
}

//! The moments that no real driver stays in long enough to test, on journals that hold only a header.

use super::*;
use crate::capture::session::Session;
use crate::format::model::MarkerMode;
use crate::journal::layout::{Field, MAGIC, SMALLEST};
use rustix::fs::{FlockOperation, flock};
use std::fs::File;
use std::os::unix::fs::FileExt;

/// A process that always exists.
const PID: u32 = 1;

struct Scene {
    watcher: Watcher,
    journal: File,
    path: PathBuf,
    session: Session,
}

impl Scene {
    fn new(state: State) -> Self {
        let settings = Settings { markers: MarkerMode::Off, journal_size: SMALLEST, simulation: None };
        let session = Session::create(&settings).unwrap();
        let folder = session.folder().clone();
        let mut greeting = Vec::new();
        let process = Process { pid: PID, ..Process::default() };
        crate::format::codec::encode(
            &Greeting { process, pid_namespace: os::pid_namespace() },
            &mut greeting,
        );
        fs::write(folder.entry(&Entry::Greeting { pid: PID }), greeting).unwrap();
        let path = folder.entry(&Entry::Journal { pid: PID, serial: 0 });
        let journal = File::create_new(&path).unwrap();
        flock(&journal, FlockOperation::LockExclusive).unwrap();
        journal.set_len(SMALLEST).unwrap();
        journal.write_all_at(&MAGIC.to_le_bytes(), 0).unwrap();
        let output = Output::checked(session.places()[0]).unwrap();
        let mut scene =
            Self { watcher: Watcher::new(folder, settings, output, true), journal, path, session };
        scene.enter(state);
        scene
    }

    fn enter(&mut self, state: State) {
        self.journal.write_all_at(&(state as u64).to_le_bytes(), Field::State as u64 * 8).unwrap();
        self.watcher.poll(&[]);
    }

    fn die(&mut self, exit: Exit) {
        flock(&self.journal, FlockOperation::Unlock).unwrap();
        self.watcher.poll(&[(PID, exit)]);
    }

    fn only_dump(&self) -> Dump {
        let [path] = &self.watcher.summary.dumps[..] else { panic!("{:?}", self.watcher.summary.dumps) };
        Dump::open(path).unwrap()
    }
}

#[test]
fn a_slow_driver_gets_an_early_dump_that_its_answer_replaces() {
    let mut scene = Scene::new(State::Asking);
    assert!(scene.watcher.summary.dumps.is_empty());
    scene.watcher.journals.get_mut(&(PID, 0)).unwrap().asking_since =
        Some(Instant::now() - 2 * ASKING_PATIENCE);
    scene.watcher.poll(&[]);
    assert_eq!(scene.only_dump().facts.vendor_binary, b"");

    fs::write(&scene.session.folder().vendor_binary(&scene.path)[1], "answer").unwrap();
    scene.enter(State::Lost);
    scene.watcher.poll(&[]);
    assert_eq!(scene.only_dump().facts.vendor_binary, b"answer");
    assert!(!scene.path.exists());
}

#[test]
fn a_death_inside_the_fault_query_gets_a_dump_with_the_signal() {
    let mut scene = Scene::new(State::Asking);
    scene.die(Exit::Signal(11));
    assert_eq!(scene.only_dump().facts.capture.unwrap().process.exit, Some(Exit::Signal(11)));
}

#[test]
fn an_exit_with_a_healthy_device_frees_the_journal() {
    let mut scene = Scene::new(State::Live);
    assert!(scene.watcher.has_devices());
    scene.die(Exit::Code(0));
    assert!(!scene.watcher.has_devices() && !scene.path.exists());
    assert!(scene.watcher.finish().dumps.is_empty());
}

#[test]
fn an_overwritten_header_is_no_loss() {
    let mut scene = Scene::new(State::Live);
    scene.journal.write_all_at(&[0xa5; 4096], 0).unwrap();
    scene.die(Exit::Code(0));
    let summary = scene.watcher.finish();
    assert!(summary.dumps.is_empty() && !summary.unsaved);
}

#[test]
fn destroying_a_lost_device_is_not_taken_for_an_exit() {
    let mut scene = Scene::new(State::Live);
    flock(&scene.journal, FlockOperation::Unlock).unwrap();
    scene.enter(State::Lost);
    assert_eq!(scene.only_dump().facts.capture.unwrap().process.exit, None);
}
